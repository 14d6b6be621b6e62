"""The level that a scenario's type I error is held against."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from ptw.keys import Fraction
from ptw.reports.text import listed
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study

_FRACTION: TypeAdapter[float] = TypeAdapter(Fraction)


class ErrorLevel(NamedTuple):
    """A level for the type I error has a value, and a kind that says where it comes from."""

    #: The words before the value, as in "above the target 0.025".
    kind: str
    value: float


#: The level for a design that has none of its own.
CUSTOMARY = ErrorLevel("customary", 0.05)


def typed_target(study: Study) -> Any:
    """Return `[plan] type_i_error` as typed. It may be invalid: only `ptw plan` checks it."""
    plan = study.document.get("plan")
    return plan.get("type_i_error") if isinstance(plan, dict) else None


def valid_target(study: Study) -> float | None:
    """Return `[plan] type_i_error` if it is a number between 0 and 1, else None."""
    try:
        return _FRACTION.validate_python(typed_target(study))
    except ValidationError:
        return None


def level_of(study: Study, scenario: Scenario) -> ErrorLevel:
    """Return the file's target, or else the test's nominal level, or else the customary one.

    The test's level does not apply if the decisions make claims of another kind too.
    """
    if target := valid_target(study):
        return ErrorLevel("target", target)
    test = scenario.test
    if test and test.null_margins() == scenario.null_margins:
        return ErrorLevel("test's nominal", test.keys.level())
    return CUSTOMARY


def levels_caption(levels: Iterable[ErrorLevel]) -> str:
    """Return a sentence for a picture with a line at each level. It is empty if there is none."""
    names = listed(f"the {level.kind} {level.value:g}" for level in levels)
    if not names:
        return ""
    return f"A dotted line marks the type I error's level: {names}."
