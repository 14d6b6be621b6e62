"""Choosing what a `predictive` decision predicts, or refusing it."""

from __future__ import annotations

from collections.abc import Callable

from ptw.errors import BadKey, suggest
from ptw.parts.endpoint_names import PRIMARY
from ptw.stopping.contract import Stopping
from ptw.stopping.criterion import Criterion, holding_at_the_end, success_at_the_end
from ptw.stopping.decision import Decision
from ptw.stopping.look import Look

_OF_THE_PRIMARY = (
    "which reads another endpoint, since a prediction draws only the primary; give `of` the name "
    'of a decision on the primary alone, which may be a "note"'
)


def _refuse_other_endpoints(predicted: list[Decision], key: str) -> None:
    if not all(one.on_primary_alone for one in predicted):
        raise BadKey(key, f"cannot predict a decision {_OF_THE_PRIMARY}")


def predicted_criterion(
    rule: Stopping, decisions: list[Decision], decision: Decision, key: str,
    decide: Callable[[Look], None],
) -> Criterion:  # fmt: skip
    """Return what the decision at this `key` predicts: those that it names, or else success."""
    final = [one for one in decisions if one.at_the_end]
    if name := decision.keys.of:
        names = [one.keys.name for one in final if one.keys.name]
        if name not in names:
            fix = suggest(name, names) if names else "name one that does"
            raise BadKey(f"{key}.of", f"no decision called {name!r} applies at the end; {fix}")
        if any(one.keys.top for one in final if one.keys.name == name):
            raise BadKey(f"{key}.of", f"{name!r} has no bound to reach; name one that has")
        named = [one for one in final if one.keys.name == name]
        _refuse_other_endpoints(named, f"{key}.of")
        criterion = holding_at_the_end(rule, named)
    else:
        final = [one for one in final if one.keys.then != "note"]
        winning = [one for one in final if one.null_margins().benefit is not None]
        _refuse_other_endpoints(winning, f"{key}.when")
        final = [one for one in final if one.on_primary_alone]
        if rule.test and rule.test.setting.endpoint != PRIMARY:
            raise BadKey(f"{key}.when", f"cannot predict the test, {_OF_THE_PRIMARY}")
        tests_benefit = rule.test and 1 in rule.test.keys.signs()
        if not tests_benefit and all(one.null_margins().benefit is None for one in final):
            raise BadKey(
                f"{key}.when",
                "nothing counts as success at the end; add an [analysis], or such a decision",
            )
        criterion = success_at_the_end(rule, final, decide)
    return criterion
