"""Checks of one listed decision against the rest of its design."""

from __future__ import annotations

import numpy as np

from ptw.analyses.contract import Test
from ptw.errors import BadKey
from ptw.parts.endpoint_names import PRIMARY
from ptw.setting import Setting
from ptw.stopping.decision import Decision
from ptw.stopping.decision_keys import DecisionKeys


def endpoint_of(keys: DecisionKeys, setting: Setting, test: Test | None) -> str:
    """Return the endpoint that a decision's quantity is of, if it can be."""
    endpoint = setting.of(keys.endpoint).endpoint
    if keys.when == "z" and test:
        tested = test.setting.endpoint
        if keys.endpoint and endpoint != tested:
            raise BadKey("endpoint", f"a z is the test's, which is of {tested!r}; remove it")
        return tested
    if keys.when == "predictive" and endpoint != PRIMARY:
        raise BadKey("endpoint", 'only the primary is predicted; use when = "better"')
    if keys.early and endpoint != PRIMARY:
        raise BadKey("early", "visits predict only the primary; remove it")
    return endpoint


def check_can_act(decision: Decision, before: list[Decision], setting: Setting) -> None:
    """Refuse a decision that can never act, given those that come `before` it."""
    keys = decision.keys
    _check_stage(keys, setting.stages)
    if np.isnan(decision.bounds).all():
        key = "when" if keys.at == "all" else "at"
        if keys.start and len(decision.schedule):
            key = "from"
        raise BadKey(key, "leaves no look at which the decision applies; add a look, or remove it")
    for earlier in reversed(before):
        if earlier.hides(decision):
            raise BadKey(
                keys.side,
                f"can never fire, since the {earlier.keys.then} before it always does first; "
                "put this decision first",
            )
        if earlier.keys.then == "promote":  # those before it saw another control
            break


def _check_stage(keys: DecisionKeys, stages: int) -> None:
    if stages == 1 and (keys.stage or keys.then == "advance"):
        raise BadKey(
            "then" if keys.then == "advance" else "stage",
            "needs a design with two stages or more; list them in its stage, or remove this",
        )
    if (keys.stage or 0) > stages:
        raise BadKey("stage", f"the design has {stages} stages; lower it")
    if keys.then == "advance" and keys.stage == stages:
        raise BadKey("stage", "is the last, so there is none to advance to; lower it")
