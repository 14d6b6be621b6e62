"""A decision in words, for `ptw explain`, reports and a committee's readings."""

import numpy as np

from ptw.parts.arms import joined
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.stopping.decision import Decision
from ptw.stopping.imputed import IMPUTATIONS


def quantity_words(decision: Decision) -> str:
    """Name the quantity that a decision compares with its bound, and any endpoint of its own."""
    words = decision.quantity.words()
    return words if decision.endpoint == PRIMARY else f"{words} on “{decision.endpoint}”"


def _condition(decision: Decision) -> str:
    side = "at least" if decision.sign > 0 else "at most"
    return f"{quantity_words(decision)} is {side} {_bounds(decision)}"


def decision_words(decision: Decision) -> str:
    """Say when a decision applies, what it compares with what, and what follows."""
    keys = decision.keys
    condition = f"{_whose(decision)} {_condition(decision)}"
    if also := decision.also:
        condition += f", and {'the' if also.quantity.of_the_trial else 'its'} {_condition(also)}"
    counted = f" (counted as “{keys.name}”)" if keys.name else ""
    sentences = [f"{_when(decision)}: if {condition}, {_consequence(decision)}{counted}."]
    if keys.top:
        sentences = [f"{_when(decision)}: {_kept(decision)}{counted}."]
    sentences += _afterwards(decision)
    for subject, one in zip(("It", "Its second condition"), decision.conditions, strict=False):
        if least := one.keys.min_responses:
            unit = "events" if Ability.CENSORED in one.outcome.gives else "responses"
            sentences.append(f"{subject} passes over an arm with fewer than {least:,} {unit}.")
        if one.keys.early:
            said = f"{subject} takes the mean over {IMPUTATIONS} imputations from the visits"
            sentences.append(f"{said}, but not at the end." if one.at_the_end else f"{said}.")
    if len(decision.claim()) > 1:
        sentences.append("The claim is of both endpoints, and is an error if either null is true.")
    if not keys.binding:
        sentences.append("It is not binding.")
    return " ".join(sentences)


def _kept(decision: Decision) -> str:
    top = decision.keys.top
    arm = "treatment" if decision.outcome.arms.first else "arm"
    quantity = quantity_words(decision)
    kept = f"the {top} open {arm}s with the highest {quantity} are kept"
    if top == 1:
        kept = f"the open {arm} with the highest {quantity} is kept"
    words = f"{kept}, and {_consequence(decision)}"
    if decision.also:
        whose = "its" if top == 1 else "each kept one's"
        words += f", but only if {whose} {_condition(decision.also)}"
    return words


def _when(decision: Decision) -> str:
    looks = _at_which_looks(decision)
    if decision.keys.stage:
        return f"In stage {decision.keys.stage}, {looks[0].lower()}{looks[1:]}"
    return looks


def _at_which_looks(decision: Decision) -> str:
    if decision.keys.look and not decision.at_the_end:
        return f"At look {decision.keys.look}"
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
    return decision.judges_control or decision.outcome.arms.control is None


def _only_treatment(decision: Decision) -> str | None:
    """Return the name of the one arm that it judges, if there is only one."""
    arms = decision.outcome.arms
    return arms.names[1] if len(arms) == 2 and not _is_of_any_arm(decision) else None


def _whose(decision: Decision) -> str:
    if decision.quantity.of_the_trial:
        return "the"
    if name := _only_treatment(decision):
        return f"{name}'s"
    if decision.chooser:
        return "the chosen treatment's"
    if decision.keys.then == "futility":
        return "every open arm's" if _is_of_any_arm(decision) else "every open treatment's"
    return "an arm's" if _is_of_any_arm(decision) else "a treatment's"


def _consequence(decision: Decision) -> str:
    arm = _only_treatment(decision) or "that arm"
    return decision.action.words(arm, decision.outcome.arms, _is_of_any_arm(decision))


def _afterwards(decision: Decision) -> list[str]:
    keys = decision.keys
    arms = decision.outcome.arms
    sentences = []
    if decision.chooser:
        sentences.append(f"The one chosen has the highest {decision.chooser.words()} at that look.")
    several = len(arms) - arms.first > 1 and not decision.chooser
    if keys.then == "success" and several and keys.when in ("better", "z", "confirmatory"):
        return ["Of several, all are declared better, and the one furthest past the bound wins."]
    if keys.then in ("drop", "graduate") and decision.quantity.ranks and len(arms) > 2 and several:
        sentences.append("This is repeated among the arms left.")
    if decision.action.drops and decision.control_may_change and not keys.top:
        return [
            *sentences,
            "With no treatment left and none promoted, the trial stops for futility.",
        ]
    return sentences + decision.action.afterwards(decision.comparisons)
