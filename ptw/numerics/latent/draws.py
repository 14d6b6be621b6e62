"""Joint draws of linear predictors at fixed quasi-random points, for any number of them.

The predictors are written in terms of as few as span them all, so the cost goes by their rank. In
each node those few are a quadratic function of standard normals, which has the posterior's mean,
covariance and third cumulants. The nodes share the points by their weights. The lanes are points.
"""

import math
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_less, load, store, total, write
from ptw.numerics.latent.cumulants import by_node
from ptw.numerics.latent.fitted_nodes import FittedNodes
from ptw.numerics.latent.gaussian import sparse_rows
from ptw.numerics.latent.groups import work_rows
from ptw.numerics.latent.points import normal_points
from ptw.numerics.latent.quadratic_map import FULL_RANK, SETS, draw_sets, prepare

#: An arm that trails another by this many SDs is never best.
_HOPELESS = 4.5


def spanning_rows(rows: Floats) -> tuple[Floats, Floats]:
    """Return the first rows that span the rest, and each row's loadings on them, in each node.

    They are (nodes, rank, coefficients) and (nodes, rows, rank), and are padded with zeros.
    """
    chosen = []
    for own in rows:
        left = own.copy()
        places = []
        while (new := np.linalg.norm(left, axis=1) > 1e-9 * np.linalg.norm(own, axis=1)).any():
            places.append(int(new.argmax()))
            direction = left[places[-1]] / np.linalg.norm(left[places[-1]])
            left -= np.outer(left @ direction, direction)
        chosen.append(places)
    rank = max(1, *map(len, chosen))
    basis = np.zeros((len(rows), rank, rows.shape[2]))
    for node, places in enumerate(chosen):
        basis[node, : len(places)] = rows[node, places]
    return basis, (rows @ np.linalg.pinv(basis)).round(12)


class JointDraws:
    """It draws the predictors that `spanning_rows` gave, in each trial of a fit."""

    def __init__(self, nodes: FittedNodes, basis: Floats, loadings: Floats) -> None:
        self._nodes = nodes
        self._rank = rank = basis.shape[1]
        self._rows = loadings.shape[1]
        pairs = np.tril_indices(rank) if rank <= FULL_RANK else np.diag_indices(rank)
        features = rank + len(pairs[0])
        self._plan = (
            by_node(nodes, basis),
            np.array(pairs),
            sparse_rows(by_node(nodes, loadings)),
        )
        self._transform = (np.zeros(rank), np.zeros((rank, rank)), np.zeros((rank, features)))
        self._scratch = (np.zeros(basis.shape[1:]), np.zeros(features))
        self._lanes = work_rows(features, rank, SETS * self._rows)

    def first_near_highest(self, fraction: float, open: Array, count: int) -> Floats:
        """Return the chance (rows, size) of being the first open row with a share of the highest.

        Where the highest is not above 0, it is the one. With a `fraction` of 1, this is P(best),
        and a row that no draw chose gets an estimate from how far it trails its strongest rival.
        """
        nodes = self._nodes
        chances = np.zeros(open.shape)
        room = (
            np.zeros(self._rows, np.intp),
            np.zeros((3, self._rows)),
            np.zeros((self._rows, self._rank)),
            *work_rows(self._rows, 1),
        )
        _tally(
            (nodes.columns, nodes.moments, nodes.weights),
            self._plan,
            (self._transform, self._scratch, self._lanes),
            normal_points(self._rank, count),
            float(fraction),
            open,
            chances,
            room,
        )
        return chances

    def of_group(self, group: int, count: int, steps: Floats) -> Floats:
        """Return draws (trials, arms, count) for one group of trials.

        With `steps`, each arm has that many rows, and its value is the sum of the steps times their
        logistic functions. Otherwise each row is an arm.
        """
        nodes = self._nodes
        trials = min(LANES, nodes.size - group * LANES)
        values = zeros((trials, self._rows // max(len(steps), 1), count))
        _list_draws(
            (nodes.columns, nodes.moments, nodes.weights),
            self._plan,
            (self._transform, self._scratch, self._lanes),
            normal_points(self._rank, count),
            group,
            np.arange(self._rows),
            steps,
            values,
        )
        return values


@kernel
def _trailing(
    plan: Any, work: Any, node: int, rows: Array, means: Floats, roots: Floats, behind: Floats
) -> None:
    """Write the most SDs by which each of these rows trails another, which is 0 for the leader."""
    _, _, (first, column, value) = plan
    (center, factor, _), _, _ = work
    rank = len(center)
    for row in rows:
        means[row] = 0.0
        for normal in range(rank):
            roots[row, normal] = 0.0
        for entry in range(first[row], first[row + 1]):
            means[row] += center[column[entry]] * value[node, entry]
            for normal in range(rank):
                roots[row, normal] += factor[column[entry], normal] * value[node, entry]
    for row in rows:
        largest = 0.0
        for rival in rows:
            lead = means[rival] - means[row]
            if lead > 0:
                variance = 1e-100
                for normal in range(rank):
                    variance += (roots[rival, normal] - roots[row, normal]) ** 2
                largest = max(largest, lead * lead / variance)
        behind[row] = math.sqrt(largest)


@kernel
def _tally(
    fit: Any,
    plan: Any,
    work: Any,
    points: Floats,
    fraction: float,
    open: Array,
    chances: Floats,
    room: Any,
) -> None:
    weights = fit[2]
    values = work[2][2]
    listed, by_row, roots, wins, winners = room
    means, behind, bound = by_row[0], by_row[1], by_row[2]
    count = points.shape[1]
    for trial in range(open.shape[1]):
        group, lane = divmod(trial, LANES)
        for row in range(len(open)):
            bound[row] = 0.0
            store(wins, row, 0.0)
        reached = 0.0
        for node in range(weights.shape[1]):
            weight = weights[group, node, lane]
            start = int(reached * count + 0.5)
            reached += weight
            end = min(int(reached * count + 0.5), count)
            live = 0
            for row in range(len(open)):
                if open[row, trial]:
                    listed[live] = row
                    live += 1
            if end <= start or live == 0:
                continue
            prepare(fit, plan, work, group, node, lane)
            if fraction == 1:
                rows = listed[:live]
                _trailing(plan, work, node, rows, means, roots, behind)
                live = 0
                for row in rows:
                    bound[row] += weight * 0.5 * math.erfc(min(behind[row], 37.0) / math.sqrt(2))
                    if not behind[row] > _HOPELESS:
                        listed[live] = row
                        live += 1
            if live == 1:
                wins[listed[0], 0] += end - start
                continue
            rows = listed[:live]
            while start < end:
                for turn in range(draw_sets(plan, work, node, points, start, end, rows)):
                    highest = load(values, turn * live)
                    for place in range(1, live):
                        highest = max(highest, load(values, turn * live + place))
                    enough = min(highest, fraction * highest)
                    winner = if_less(highest, 0.0, float(rows[0]), float(rows[0]))
                    for place in range(live - 1, -1, -1):
                        value = load(values, turn * live + place)
                        winner = if_less(value, enough, winner, float(rows[place]))
                    store(winners, 0, winner)
                    # Each lane has its own tally, so that no addition waits for the last.
                    for point in range(min(LANES, end - start)):
                        wins[np.uint64(np.int64(winners[0, point])), point] += 1.0
                    start += LANES
        for row in range(len(open)):
            won = total(load(wins, row))
            chances[row, trial] = won / count if won else min(bound[row], 0.2 / count)


@kernel
def _list_draws(
    fit: Any,
    plan: Any,
    work: Any,
    points: Floats,
    group: int,
    rows: Array,
    steps: Floats,
    drawn: Floats,
) -> None:
    weights = fit[2]
    values = work[2][2]
    trials, arms, count = drawn.shape
    for lane in range(trials):
        reached = 0.0
        for node in range(weights.shape[1]):
            start = int(reached * count + 0.5)
            reached += weights[group, node, lane]
            end = min(int(reached * count + 0.5), count)
            if end > start:
                prepare(fit, plan, work, group, node, lane)
            # The next node writes over any lanes that run past this one's end.
            while start < end:
                for turn in range(draw_sets(plan, work, node, points, start, end, rows)):
                    for arm in range(arms):
                        value = load(values, turn * arms + arm)
                        if len(steps):
                            value = 0.0 * value
                            for step in range(len(steps)):
                                log_odds = load(values, (turn * arms + arm) * len(steps) + step)
                                value = value + steps[step] / (1.0 + math.exp(0.0 - log_odds))
                        write(drawn, lane * arms + arm, start, value)
                    start += LANES
