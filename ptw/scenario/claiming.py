"""Where a design makes its claims: of the whole trial, or in subgroups or domains."""

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array
from ptw.scenario.scenario import Scenario


def claiming_parts(scenario: Scenario) -> list[Scenario]:
    """Return the scenario if it makes claims of the whole trial, and its scopes that make any."""
    scopes = [view for view in scenario.in_scopes if view.null_margins.makes_claims]
    if not scopes or scenario.test or scenario.stopping is None:
        return [scenario, *scopes]
    decisions = scenario.stopping.keyed_decisions().values()
    own = any(one.null_margins().makes_claims for one in decisions if not one.keys.by)
    return [scenario, *scopes] if own else scopes


def compared_arms(scenario: Scenario) -> list[tuple[Scenario, int]]:
    """Return each arm that may be declared better or worse, after its part of `claiming_parts`."""
    return [(part, arm) for part in claiming_parts(scenario) for arm in part.comparisons.treatments]


def claims_in_parts(scenario: Scenario, claims: Judgement) -> tuple[Array, Array]:
    """Return whether each of `compared_arms` is declared better, and worse, as (rows, size)."""
    scopes = [view.scope for view in scenario.in_scopes]
    each = [
        claims.scopes[scopes.index(part.scope)] if part.scope else claims
        for part in claiming_parts(scenario)
    ]
    return np.vstack([one.better for one in each]), np.vstack([one.worse for one in each])
