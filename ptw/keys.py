"""The base of every table of keys in a scenario file, and the kinds of value they take."""

from collections.abc import Callable
from functools import lru_cache
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin

from annotated_types import Ge, Gt, Le, Lt, MaxLen, MinLen
from pydantic import (
    AfterValidator,
    AllowInfNan,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Strict,
    Tag,
    model_serializer,
    model_validator,
)
from pydantic.fields import FieldInfo

from ptw import limits
from ptw.errors import BadKey


def whole_float_as_int(value: Any) -> Any:
    """Return 20 for 20.0, which is how R gives it, and any other value as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _is_control_character(character: str) -> bool:
    return ord(character) < 32 or 127 <= ord(character) < 160


def _printable(text: str) -> str:
    if not text.strip() or len(text) > 200 or any(map(_is_control_character, text)):
        raise ValueError("must be 1 to 200 characters on one line, with no control characters")
    return text.strip()


# No shared type holds a `Field`: older pydantic would copy one key's default into it, and so to
# every key of that type. They are strict, so that `true` and "0.5" are not read as numbers.
Name = Annotated[str, Strict(), AfterValidator(_printable)]
_Finite = Annotated[float, Strict(), AllowInfNan(False)]
#: This bound keeps squares finite.
_LARGEST = 1e12
Number = Annotated[_Finite, Ge(-_LARGEST), Le(_LARGEST)]
Positive = Annotated[_Finite, Gt(0), Le(_LARGEST)]
NonNegative = Annotated[_Finite, Ge(0), Le(_LARGEST)]
Probability = Annotated[_Finite, Ge(0), Le(1)]
Fraction = Annotated[_Finite, Gt(0), Lt(1)]
Count = Annotated[int, Strict(), Ge(0), BeforeValidator(whole_float_as_int)]
Flag = Annotated[bool, Strict()]
Patients = Annotated[Count, Ge(1), Le(limits.PATIENTS)]
BetaParameter = Annotated[_Finite, Ge(0.001), Le(1e6)]
BetaPrior = Annotated[tuple[BetaParameter, ...], MinLen(2), MaxLen(2)]

#: For each kind of limit, its attribute, and how the tightest of several is picked.
_LIMITS: dict[type, tuple[str, Callable[..., Any]]] = {
    Ge: ("ge", max),
    Gt: ("gt", max),
    MinLen: ("min_length", max),
    Le: ("le", min),
    Lt: ("lt", min),
    MaxLen: ("max_length", min),
}


def _tightened(metadata: list[Any]) -> list[Any]:
    """Replace each limit in a field's metadata by the tightest limit of the same kind."""
    tightest = {}
    for kind, (name, pick) in _LIMITS.items():
        if stated := [item for item in metadata if type(item) is kind]:
            tightest[kind] = pick(stated, key=attrgetter(name))
    return [tightest.get(type(item), item) for item in metadata]


#: This lets one number stand for every treatment.
OneOrEach = BeforeValidator(_as_list)

_Value = TypeVar("_Value")
_TableOfKeys = TypeVar("_TableOfKeys")
#: A key that takes a plain value or a table. Error messages leave the tags out of its path.
Either = Annotated[
    Annotated[_Value, Tag("<value>")] | Annotated[_TableOfKeys, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | BaseModel) else "<value>"),
]
#: One value for all treatments, or a table by name. A flat list sweeps it.
ByName = Either[_Value, dict[Name, _Value]]
#: A list with a value for each treatment, or a table by name.
Listed = Either[tuple[_Value, ...], dict[Name, _Value]]
#: Like `Listed`, but one number may stand for all the treatments.
Each = Either[Annotated[tuple[_Value, ...], OneOrEach], dict[Name, _Value]]
#: The parameters of a prior. Their meaning depends on the outcome.
Prior = ByName[Annotated[tuple[BetaParameter, ...], OneOrEach]]


def choices(annotation: Any) -> list[str]:
    """Return the texts that a `Literal` anywhere in this type allows."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


class Keys(BaseModel):
    """The keys of one table are validated when they are read, and cannot be changed.

    A flat list is the value of a tuple key. For any other key, it gives the values of a sweep.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Hold a key to its own limit and its type's, where pydantic would let one replace both."""
        super().__pydantic_init_subclass__(**options)
        for field in cls.model_fields.values():
            field.metadata = _tightened(field.metadata)

    @classmethod
    def known(cls) -> dict[str, FieldInfo]:
        """Return the fields by their names in a file."""
        return _known(cls)

    def plain(self, *, given_only: bool = False) -> dict[str, Any]:
        """Return the keys as plain data that loads again, with defaults unless `given_only`."""
        return self.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude_unset=given_only
        )

    def but(self, **keys: Any) -> Self:
        """Return a validated copy with some keys changed. A value of None removes a key."""
        merged = self.plain(given_only=True) | keys
        kept = {key: value for key, value in merged.items() if value is not None}
        return self.model_validate(kept)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = dict(table)
        for key, value in table.items():
            if isinstance(value, str) and key in cls.model_fields:
                allowed = choices(cls.model_fields[key].annotation)
                spellings = {choice.casefold(): choice for choice in allowed}
                table[key] = spellings.get(value.casefold(), value)
        return table


@lru_cache(maxsize=256)
def _known(model: type[Keys]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


class Variant(Keys):
    """In such a table, the first key chooses a kind, and other keys apply only to some kinds."""

    #: For each key that not every kind takes, the kinds that do.
    ONLY: ClassVar[dict[str, tuple[str, ...]]] = {}

    def _kind(self) -> tuple[str, str]:
        """Return the first key and its value."""
        key = next(iter(type(self).model_fields))
        return key, getattr(self, key)

    def _unused(self) -> set[str]:
        _, kind = self._kind()
        return {key for key, kinds in self.ONLY.items() if kind not in kinds}

    @model_validator(mode="after")
    def _refuse_unused_keys(self) -> Self:
        if refused := self._unused() & self.model_fields_set:
            key = min(refused)
            name, kind = self._kind()
            kinds = " or ".join(self.ONLY[key])
            raise BadKey(key, f'{name} = "{kind}" does not take it (only {kinds}); remove it')
        return self

    @model_serializer(mode="wrap")
    def _leave_out_unused_keys(self, handler: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        unused = self._unused()
        return {key: value for key, value in handler(self).items() if key not in unused}
