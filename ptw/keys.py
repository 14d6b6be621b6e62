"""The base of every table of keys in a scenario file, and the kinds of value they take."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_serializer,
    model_validator,
)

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
BetaParameter = Annotated[Number, Field(ge=0.001, le=1e6)]
BetaPrior = Annotated[tuple[BetaParameter, ...], Field(min_length=2, max_length=2)]

#: Lets one number stand for every treatment.
OneOrEach = BeforeValidator(_as_list)


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in choices(part)]


class Keys(BaseModel):
    """Frozen, validated keys. A tuple key takes a flat list; any other key sweeps over one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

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
