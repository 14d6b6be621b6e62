"""What a scenario's keys say of its subgroups, before any of its parts is made."""

from ptw.scenario.schema import TrialKeys
from ptw.stopping.decision_keys import DecisionKeys


def place_of(trial: TrialKeys, covariate: str | None) -> int | None:
    """Return the place of the covariate of this name, if there is one."""
    names = [one.name.casefold() for one in trial.covariate]
    wanted = (covariate or "").casefold()
    return names.index(wanted) if wanted in names else None


def _decisions_by_level(trial: TrialKeys) -> list[DecisionKeys]:
    if not trial.covariate:
        return []
    listed = getattr(trial.stopping, "decision", ())  # a user's rule may have its own use for it
    decisions = (one for one in listed if isinstance(one, DecisionKeys)) if listed else ()
    return [one for one in decisions if place_of(trial, one.by) is not None]


def decided_by(trial: TrialKeys) -> int | None:
    """Return the place of the covariate that some decision is `by`, if any is."""
    decisions = _decisions_by_level(trial) if trial.stopping else []
    return place_of(trial, decisions[0].by) if decisions else None


def levels_may_differ(trial: TrialKeys) -> bool:
    """Say whether a decision may close a level, or an arm in it, and leave another as it is."""
    place = decided_by(trial)
    if place is None:
        return False
    everyone = {level.casefold() for level in trial.covariate[place].levels}
    return any(
        keys.groups is None
        or any({level.casefold() for level in group} != everyone for group in keys.groups.values())
        for keys in _decisions_by_level(trial)
        if keys.then != "note"
    )


def most_arrivals_per_patient(trial: TrialKeys) -> float:
    """Return how many may arrive for each one enrolled, if all but the rarest level close."""
    place = decided_by(trial)
    if place is None or not levels_may_differ(trial):
        return 1.0
    return 1 / min(share for share in trial.covariate[place].shares if share)
