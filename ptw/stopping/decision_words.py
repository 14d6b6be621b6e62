"""A decision in words, for `ptw explain`, reports and a committee's readings."""

import numpy as np

from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.stopping.decision import IMPUTATIONS, Decision


def quantity_words(decision: Decision) -> str:
    """Name the quantity that a decision compares with its bound."""
    keys = decision.keys
    control = decision.outcome.arms.control
    margin = decision.outcome.margin_words(abs(keys.margin))
    if keys.when == "z":
        return f"test statistic against {control} (positive for benefit)"
    if keys.when == "predictive":
        end = f"“{keys.of}” holding at the end" if keys.of else "success at the end"
        return f"predictive probability of {end}"
    if keys.when in ("best", "worst"):
        return f"probability of being the {keys.when}"
    if keys.when == "equivalent":
        if control is None:
            return f"probability that all open arms are within {margin} of each other"
        return f"probability of being within {margin} of {control}"
    if keys.margin < 0:
        other = "worse" if keys.when == "better" else "better"
        return f"probability of not being {other} than {control} by more than {margin}"
    if keys.margin > 0:
        return f"probability of being {keys.when} than {control} by more than {margin}"
    return f"probability of being {keys.when} than {control}"


def decision_words(decision: Decision) -> str:
    """Say when a decision applies, what it compares with what, and what follows."""
    keys = decision.keys
    side = "at least" if decision.sign > 0 else "at most"
    condition = f"{_whose(decision)} {quantity_words(decision)} is {side} {_bounds(decision)}"
    counted = f" (counted as “{keys.name}”)" if keys.name else ""
    sentences = [f"{_when(decision)}: if {condition}, {_consequence(decision)}{counted}."]
    sentences += _afterwards(decision)
    if keys.min_responses:
        unit = "events" if Ability.CENSORED in decision.outcome.gives else "responses"
        sentences.append(f"It passes over an arm with fewer than {keys.min_responses:,} {unit}.")
    if keys.early:
        sentences.append(
            f"It takes the mean over {IMPUTATIONS} imputations from the early endpoint."
        )
    if not keys.binding:
        sentences.append("It is not binding.")
    return " ".join(sentences)


def _when(decision: Decision) -> str:
    applies = ~np.isnan(decision.bounds)
    some_switched_off = decision.keys.by_look and applies.sum() < len(decision.keys.bounds)
    if some_switched_off and applies.any():
        looks = [f"look {look}" for look in np.flatnonzero(applies[:-1]) + 1]
        if decision.at_the_end:
            looks.append("the end")
        return f"At {joined(looks)}"
    if not applies[:-1].any():
        return "At the end"
    when = "At each look" if decision.at_the_end else "At each interim look"
    if decision.keys.start:
        when += " " + decision.schedule.start_words(decision.start)
    return f"{when}, and at the end" if decision.at_the_end else when


def _bounds(decision: Decision) -> str:
    bounds = [f"{bound:.10g}" for bound in decision.bounds if not np.isnan(bound)]
    return bounds[0] if len(set(bounds)) == 1 else f"{joined(bounds)} in turn"


def _is_of_any_arm(decision: Decision) -> bool:
    """Say whether it judges every arm, and not only the treatments beside a control."""
    keys = decision.keys
    judges_control = keys.when in ("best", "worst") and keys.then in ("success", "note")
    return judges_control or decision.outcome.arms.control is None


def _only_treatment(decision: Decision) -> str | None:
    """Return the name of the one arm that it judges, if there is only one."""
    arms = decision.outcome.arms
    return arms.names[1] if len(arms) == 2 and not _is_of_any_arm(decision) else None


def _whose(decision: Decision) -> str:
    if decision.of_the_trial:
        return "the"
    if name := _only_treatment(decision):
        return f"{name}'s"
    if decision.keys.then == "futility":
        return "every open arm's" if _is_of_any_arm(decision) else "every open treatment's"
    return "an arm's" if _is_of_any_arm(decision) else "a treatment's"


def _consequence(decision: Decision) -> str:
    then = decision.keys.then
    arms = decision.outcome.arms
    arm = _only_treatment(decision) or "that arm"
    if then == "success":
        if arms.control and _is_of_any_arm(decision):
            return f"the trial stops, and {arm} wins, even if it is the control"
        return f"the trial stops, and {arm} wins"
    if then == "graduate":
        if len(arms) > 2:
            return f"{arm} leaves as a success, and the others go on"
        return f"{arm} leaves as a success"
    if then == "drop":
        return f"{arm} is dropped"
    if then == "note":
        return "that is only noted"
    return f"the trial stops for {then}"


def _afterwards(decision: Decision) -> list[str]:
    keys = decision.keys
    arms = decision.outcome.arms
    if keys.then == "success" and len(arms) - arms.first > 1 and keys.when in ("better", "z"):
        return ["Of several, all are declared better, and the one furthest past the bound wins."]
    sentences = []
    if keys.then in ("drop", "graduate") and keys.when in ("best", "worst") and len(arms) > 2:
        sentences.append("This is repeated among the arms left.")
    if keys.then == "drop" and arms.first:
        sentences.append("With no treatment left, the trial stops for futility.")
    elif keys.then == "drop":
        sentences.append("The last arm left wins.")
    return sentences
