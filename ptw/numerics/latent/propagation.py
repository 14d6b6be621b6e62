"""Expectation propagation (EP), with corrections from the cumulants that it leaves out.

Newton's method finds each node's mode. EP then revises all the sites at once, so that each cell's
marginal has the mean and variance that its true likelihood would give it. Each trial stops when
its own marginals settle: its lane is then left as it is, while the others go on.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_equal, if_less, load, store, total
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.gaussian import CellModel, cells_with_data, combine
from ptw.numerics.latent.groups import work_rows
from ptw.numerics.latent.pairs import shift_mean, sum_pairs, widen
from ptw.numerics.latent.sites import GAP, RULES, is_wide, tangent_site, tilted_moments

_MOST_STEPS = 30
_MOST_SWEEPS = 40
#: Sweeps after these go half way, which stops sites that overlap from overshooting in turn.
_FULL_SWEEPS = 5
#: EP has settled when no marginal's mean moves by this many SDs, nor its variance by this share.
_SETTLED = 0.02
#: A node has failed if its last sweep moved a marginal by more than this.
_UNSETTLED = 0.1
#: A predictor with less variance than this is a constant, which its cell's data cannot move.
_CONSTANT = 1e-14


def propagate(
    model: CellModel, kinds: Array, events: Floats, totals: Floats, starts: Floats, size: int
) -> FittedNodes:
    """Fit every node to each cell's counts, from a rough guess of its predictor.

    All three are (groups, cells, LANES), and `kinds` has each cell's kind of likelihood.
    """
    fields = (model.coefficients, model.packed, model.cells, model.cells, 2)
    means, covariances, thirds, fourths, verdicts = (
        zeros((len(events), model.nodes, count, LANES)) for count in fields
    )
    _fit_groups(
        model.columns,
        model.prior,
        (kinds, events, totals, starts),
        (means, covariances, thirds, fourths, verdicts),
        model.new_sites(),
        model.new_marginals(),
        work_rows(*[model.cells] * 3, *[model.coefficients**2] * 2),
        RULES,
        np.zeros(model.cells, np.intp),
    )
    return FittedNodes.weighed(
        size,
        model.columns,
        verdicts[:, :, 0] + model.log_weights[:, None],
        verdicts[:, :, 1] > _UNSETTLED,
        (means, covariances, thirds, fourths),
    )


@kernel
def _fit_groups(
    columns: Any,
    prior: Any,
    data: Any,
    results: Any,
    sites: Any,
    marginals: Any,
    work: Any,
    rules: Any,
    found: Array,
) -> None:
    """Fit each group and node, and write its log evidence and last move as its verdict."""
    kinds, events, totals, starts = data
    means, covariances, thirds, fourths, verdicts = results
    old_mean, old_variance, cubes, pairs, product = work
    for group in range(len(means)):
        cells = found[: cells_with_data(events[group], totals[group], found)]
        counts = (kinds, events[group], totals[group], cells)
        start = starts[group]
        for node in range(means.shape[1]):
            mean = means[group, node]
            covariance = covariances[group, node]
            third = thirds[group, node]
            fourth = fourths[group, node]

            for cell in cells:
                store(old_mean, cell, load(start, cell))
            everyone = if_less(load(start, 0), 0.0, 1.0, 1.0)
            active = log_evidence = last_move = volume = everyone
            for _ in range(_MOST_STEPS):
                _touch_likelihoods(counts, old_mean, sites)
                volume = combine(columns, prior, node, cells, sites, mean, covariance, marginals)
                active = _step(counts, marginals, old_mean, active)
                if total(active) == 0:
                    break

            active = everyone
            for sweep in range(_MOST_SWEEPS):
                for cell in cells:
                    store(old_mean, cell, load(marginals[0], cell))
                    store(old_variance, cell, load(marginals[1], cell))
                pace = 1.0 if sweep < _FULL_SWEEPS else 0.5
                fit = _revise_sites(counts, marginals, rules, active, pace, sites, third, fourth)
                log_evidence = if_equal(active, 1.0, volume + fit, log_evidence)
                volume = combine(columns, prior, node, cells, sites, mean, covariance, marginals)
                move = _largest_move(counts, marginals, old_mean, old_variance) / pace
                last_move = if_equal(active, 1.0, move, last_move)
                active = if_less(move, _SETTLED, 0.0, active)
                if total(active) == 0:
                    break

            log_evidence = log_evidence + sum_pairs(
                columns, node, cells, covariance, third, marginals, pairs, cubes
            )
            widen(covariance, len(mean), pairs, product)
            shift_mean(columns, node, cells, (mean, covariance, third, fourth), marginals, cubes)
            verdict = verdicts[group, node]
            store(verdict, 0, log_evidence + 0.0 * volume)  # so that a last NaN is not lost
            store(verdict, 1, last_move)


@kernel
def _touch_likelihoods(counts: Any, points: Floats, sites: Any) -> None:
    """Set each site to touch its cell's likelihood at its point."""
    kinds, events, totals, cells = counts
    for cell in cells:
        precision, shift = tangent_site(
            kinds[cell], load(events, cell), load(totals, cell), load(points, cell)
        )
        store(sites[0], cell, precision)
        store(sites[1], cell, shift)


@kernel
def _step(counts: Any, marginals: Any, points: Floats, active: Any) -> Any:
    """Move the points towards the cells' means, in the lanes where any is still far. Return those.

    A point is near enough when Newton's next step would be a fraction of its SD.
    """
    kinds, events, totals, cells = counts
    cell_mean, cell_variance = marginals[0], marginals[1]
    far = 0.0 * active
    for cell in cells:
        point = load(points, cell)
        step = load(cell_mean, cell) - point
        allowed = min(0.5 * math.sqrt(load(cell_variance, cell)) + 1e-6, 0.25)
        if kinds[cell] == GAP:
            allowed = 0.04 * point * point
        has_data = load(totals, cell) + abs(load(events, cell))
        far = if_equal(has_data, 0.0, far, if_less(step * step, allowed, far, active))
    for cell in cells:
        point = load(points, cell)
        moved = min(max(load(cell_mean, cell), point - 2.0), point + 2.0)
        if kinds[cell] == GAP:
            moved = max(moved, 0.25 * point)
        store(points, cell, if_equal(far, 1.0, moved, point))
    return far


@kernel
def _revise_sites(
    counts: Any,
    marginals: Any,
    rules: Any,
    active: Any,
    pace: float,
    sites: Any,
    thirds: Floats,
    fourths: Floats,
) -> Any:
    """Make one sweep of EP in the active lanes, and return the cells' part of the log evidence.

    `thirds` and `fourths` get the cells' cumulants, as `FittedNodes` describes them.
    """
    kinds, events, totals, cells = counts
    precisions, shifts = sites
    log_evidence = 0.0 * active
    for cell in cells:
        kind = kinds[cell]
        mean = load(marginals[0], cell)
        variance = load(marginals[1], cell)
        sd = math.sqrt(variance)
        precision = load(precisions, cell)
        shift = load(shifts, cell)
        used = if_equal(load(totals, cell) + abs(load(events, cell)), 0.0, 0.0, active)
        wide = is_wide(kind, mean, variance, precision)

        log_mass = offset = third = fourth = 0.0 * active
        spread = 1.0 + offset
        for rule in range(2):
            chosen = if_equal(wide, float(rule), used, 0.0)
            if total(chosen) > 0:
                found = tilted_moments(
                    kind,
                    load(events, cell),
                    load(totals, cell),
                    mean,
                    sd,
                    precision,
                    shift,
                    rules[rule],
                )
                log_mass = if_equal(chosen, 1.0, found[0], log_mass)
                offset = if_equal(chosen, 1.0, found[1], offset)
                spread = if_equal(chosen, 1.0, max(found[2], 0.2), spread)
                third = if_equal(chosen, 1.0, found[3], third)
                fourth = if_equal(chosen, 1.0, found[4], fourth)
        log_evidence = log_evidence + log_mass

        used = if_less(variance, _CONSTANT, 0.0, used)
        inverse = 1.0 / (variance * spread)
        gain = pace * max(inverse * (1.0 - spread), 0.0 - precision)
        pull = gain * (mean + sd * offset) + pace * offset / sd
        store(precisions, cell, if_equal(used, 1.0, precision + gain, precision))
        store(shifts, cell, if_equal(used, 1.0, shift + pull, shift))
        # These are the cumulants of the predictor, over the 3rd and 4th powers of its variance.
        per_spread = 1.0 / spread
        third = third * sd * inverse * inverse * per_spread
        fourth = fourth * inverse * inverse * per_spread * per_spread
        fourth = fourth - 3.0 * third * third * variance * spread
        store(thirds, cell, if_equal(used, 1.0, third, load(thirds, cell)))
        store(fourths, cell, if_equal(used, 1.0, fourth, load(fourths, cell)))
    return log_evidence


@kernel
def _largest_move(counts: Any, marginals: Any, old_mean: Floats, old_variance: Floats) -> Any:
    """Return the largest change in a marginal: of its mean in SDs, or its variance as a share."""
    _, events, totals, cells = counts
    largest = if_less(load(events, 0), 0.0, 0.0, 0.0)
    for cell in cells:
        variance = load(marginals[1], cell)
        step = load(marginals[0], cell) - load(old_mean, cell)
        growth = variance - load(old_variance, cell)
        inverse = 1.0 / max(variance, _CONSTANT)
        move = max(step * step * inverse, growth * growth * inverse * inverse)
        has_data = load(totals, cell) + abs(load(events, cell))
        largest = if_equal(has_data, 0.0, largest, max(move, largest))
    return math.sqrt(largest)
