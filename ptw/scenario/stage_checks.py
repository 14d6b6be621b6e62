"""Checks that each stage of a design can begin, and can end."""

from ptw.errors import BadKey
from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario
from ptw.scenario.stages import StageEnd, latest_ends


def check_stages(scenario: Scenario) -> None:
    """Raise `BadKey` for the first stage whose end cannot be honored."""
    for number, stage in enumerate(scenario.stages, 1):
        key = f"design.stage.{number}"
        _check_counts(scenario, stage.end, key)
        if number < len(scenario.stages):
            _check_next_can_begin(scenario, number, key)


def _check_counts(scenario: Scenario, end: StageEnd, key: str) -> None:
    counts = end.until.counts if end.until else {}
    for counted, ability in (("responses", Ability.RESPONSES), ("events", Ability.EVENTS)):
        if counted in counts and ability not in scenario.outcome.gives:
            raise BadKey(f"{key}.until.{counted}", f"needs {ability.value}; count something else")
    given = {f"until.{counted}": count for counted, count in counts.items()}
    for name, count in (given | {"length": end.length or 0}).items():
        if count > scenario.patients:
            raise BadKey(
                f"{key}.{name}",
                f"is more than the trial's {scenario.patients:,} patients; lower it",
            )


def _check_next_can_begin(scenario: Scenario, number: int, key: str) -> None:
    end = scenario.stages[number - 1].end
    if _may_advance(scenario, number):
        return
    if not end.given:
        raise BadKey(
            f"{key}.until",
            "missing, so the next stage never begins; give until, length, or a decision with "
            'then = "advance"',
        )
    earlier = scenario.stages[:number]
    if any(_may_advance(scenario, before) for before in range(1, number)):
        return
    if not all(stage.end.by_patients_alone for stage in earlier):
        return
    *_, began, ended = 0, *latest_ends(earlier, scenario.patients)
    if ended == began:
        raise BadKey(
            f"{key}.until.patients",
            f"counts the whole trial's patients, and it has {began:,} before this stage; raise "
            "it, or give length",
        )
    if ended == scenario.patients:
        raise BadKey(
            f"{key}.until.patients" if end.until else f"{key}.length",
            f"leaves none of the {scenario.patients:,} patients for the next stage; lower it",
        )


def _may_advance(scenario: Scenario, number: int) -> bool:
    return scenario.stopping is not None and scenario.stopping.may_advance(number)
