"""The level that a scenario's type I error is held against."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from ptw.keys import Fraction
from ptw.report.words import listed
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study

_FRACTION: TypeAdapter[float] = TypeAdapter(Fraction)


class Level(NamedTuple):
    #: As in "above the target 0.025".
    kind: str
    value: float


#: For a design with no level of its own.
CUSTOMARY = Level("customary", 0.05)


def given_target(study: Study) -> Any:
    """`[plan] type_i_error` as typed: only `ptw plan` checks that table."""
    plan = study.document.get("plan")
    return plan.get("type_i_error") if isinstance(plan, dict) else None


def target(study: Study) -> float | None:
    try:
        return _FRACTION.validate_python(given_target(study))
    except ValidationError:
        return None


def level_of(study: Study, scenario: Scenario) -> Level:
    """The file's target; else the test's, unless the decisions make claims of another kind too."""
    if aim := target(study):
        return Level("target", aim)
    test = scenario.test
    if test and test.edges() == scenario.edges:
        return Level("test's nominal", test.keys.level())
    return CUSTOMARY


def level_words(levels: Iterable[Level]) -> str:
    """For the caption of a picture that has a line at each."""
    said = listed(f"the {kind} {value:g}" for kind, value in levels)
    return f"A dotted line marks the type I error's level: {said}." * bool(said)
