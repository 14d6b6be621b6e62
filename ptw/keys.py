"""The base of every table of keys in a scenario file, and the kinds of value they take."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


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


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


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
                choices = _choices(cls.model_fields[key].annotation)
                table[key] = {c.casefold(): c for c in choices}.get(value.casefold(), value)
        return table
