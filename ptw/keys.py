"""The base of every table of keys in a scenario file, and the kinds of value they take."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_serializer,
    model_validator,
)
from pydantic.fields import FieldInfo

from ptw import limits
from ptw.errors import BadKey


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _printable(text: str) -> str:
    if not text.strip() or len(text) > 200 or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in text):
        raise ValueError("must be 1 to 200 characters on one line, with no control characters")
    return text.strip()


Name = Annotated[str, Field(strict=True), AfterValidator(_printable)]
# Strict, so that `true` and "0.5" are not read as numbers. The bound keeps squares finite.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e12, le=1e12)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Fraction = Annotated[Number, Field(gt=0, lt=1)]
Count = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
Patients = Annotated[Count, Field(ge=1, le=limits.PATIENTS)]
BetaParameter = Annotated[Number, Field(ge=0.001, le=1e6)]
BetaPrior = Annotated[tuple[BetaParameter, ...], Field(min_length=2, max_length=2)]

#: Lets one number stand for every treatment.
OneOrEach = BeforeValidator(_as_list)

_Value = TypeVar("_Value")
_Table = TypeVar("_Table")
#: A key that takes a plain value or a table. Error messages leave the tags out of its path.
Either = Annotated[
    Annotated[_Value, Tag("<value>")] | Annotated[_Table, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | BaseModel) else "<value>"),
]
#: One value for all treatments, or a table by name. A flat list sweeps it.
ByName = Either[_Value, dict[Name, _Value]]
#: A list with a value for each treatment, or a table by name.
Listed = Either[tuple[_Value, ...], dict[Name, _Value]]
#: The same, where one number may stand for all.
Each = Either[Annotated[tuple[_Value, ...], OneOrEach], dict[Name, _Value]]
#: The outcome says what its numbers mean.
Prior = ByName[Annotated[tuple[BetaParameter, ...], OneOrEach]]


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


class Keys(BaseModel):
    """Frozen, validated keys. A tuple key takes a flat list; any other key sweeps over one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def known(cls) -> dict[str, FieldInfo]:
        """The keys, as a file spells them."""
        return _known(cls)

    def plain(self, *, given_only: bool = False) -> dict[str, Any]:
        """As plain data that loads again: with defaults filled in, or just as given."""
        return self.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude_unset=given_only
        )

    def but(self, **keys: Any) -> Self:
        """With some keys changed, and validated again. None removes a key."""
        merged = self.plain(given_only=True) | keys
        return self.model_validate({k: v for k, v in merged.items() if v is not None})

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = dict(table)
        for key, value in table.items():
            if isinstance(value, str) and key in cls.model_fields:
                known = choices(cls.model_fields[key].annotation)
                table[key] = {c.casefold(): c for c in known}.get(value.casefold(), value)
        return table


@lru_cache(maxsize=256)
def _known(model: type[Keys]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


class Variant(Keys):
    """A table whose first key chooses a kind, and whose other keys belong to some kinds only."""

    #: For each key that not every kind takes, the kinds that do.
    ONLY: ClassVar[dict[str, tuple[str, ...]]] = {}

    def _kind(self) -> tuple[str, str]:
        key = next(iter(type(self).model_fields))
        return key, getattr(self, key)

    def _unused(self) -> set[str]:
        return {key for key, kinds in self.ONLY.items() if self._kind()[1] not in kinds}

    @model_validator(mode="after")
    def _refuse_unused_keys(self) -> Self:
        for key in sorted(self._unused() & self.model_fields_set):
            name, kind = self._kind()
            kinds = " or ".join(self.ONLY[key])
            raise BadKey(key, f'{name} = "{kind}" does not take it (only {kinds}); remove it')
        return self

    @model_serializer(mode="wrap")
    def _leave_out_unused_keys(self, handler: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        unused = self._unused()
        return {key: value for key, value in handler(self).items() if key not in unused}
