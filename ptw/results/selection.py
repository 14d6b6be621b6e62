"""Which arm a finished trial selects for the patients who come after it."""

from types import SimpleNamespace

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats, kernel
from ptw.engines.trial_results import TrialResults
from ptw.numerics.unrolled import Table, columns, larger, loop, unrolled, where
from ptw.parts.endpoint_names import PRIMARY
from ptw.rules.contract import best_of
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import StopReason


def selected_shares(scenario: Scenario, results: TrialResults) -> Floats:
    """Return (arms, size): each arm's share of the selection. Arms that tie share it equally."""
    state = results.decision_state
    shares = _best_observed(scenario, results, state.open if state else None)
    if state is None:
        return shares
    if scenario.treatments.control is not None:  # a stop with no winner keeps the control
        stopped = state.stop_reason != StopReason.UNDECIDED
        shares = np.where(stopped, state.is_control(0), shares)
    has_winner = (state.scores > -np.inf).any(axis=0)
    return np.where(has_winner, best_of(state.scores), shares)


def declared_shares(
    scenario: Scenario, results: TrialResults, selected: Floats, claims: Judgement | None
) -> Floats:
    """Return the selection if only an arm that is declared better may replace the control.

    If the arm that is `selected` was not declared better, the best of those that were is taken.
    """
    assert claims is not None  # such a design is refused
    declared = np.zeros(selected.shape, bool)
    for row, better in zip(scenario.comparisons, claims.better, strict=True):
        if row.endpoint == PRIMARY and row.subgroup is None:
            declared[row.treatment] |= better
    preferred = declared & (selected > 0)
    eligible = np.where(preferred.any(axis=0), preferred, declared)
    eligible[0] |= ~declared.any(axis=0)
    return _best_observed(scenario, results, eligible)


def _best_observed(scenario: Scenario, results: TrialResults, eligible: Array | None) -> Floats:
    """Share the selection among the eligible arms that have the best observed result."""
    total, count = scenario.outcome.observed(results.counts)
    if eligible is not None:
        count = np.where(eligible, count, -1)
    shares = np.empty(count.shape)
    _share_among_best(np.ascontiguousarray(count), np.ascontiguousarray(total), shares)
    if scenario.trial.ties == "larger-arm":
        shares = best_of(np.where(shares > 0, results.counts.responses, -1))
    return shares


@unrolled
def _share_columns(responses: Table, total: Table, shares: Table) -> None:
    """Share among the best observed means. An empty arm ranks next, and a dropped (−1) last."""
    for some in columns(shares):
        zero = responses[0, some] * 0.0
        best = SimpleNamespace(top=zero - np.inf, tied=zero)
        for k in loop(shares.shape[0], best):
            n = responses[k, some] * 1.0
            shares[k, some] = mean = where(n > 0.0, total[k, some] / n, (n - 1.0) * 1e300)
            best.top = larger(mean, best.top)
        for k in loop(shares.shape[0], best):
            best.tied += shares[k, some].equals(best.top).whole()
        share = (zero + 1.0) / best.tied
        for k in loop(shares.shape[0]):
            shares[k, some] = where(shares[k, some].equals(best.top), share, 0.0)


@kernel
def _share_among_best(*arguments: Array) -> None:
    _share_columns(*arguments)
