"""The searches come near known optima, on figures that cost nothing to compute."""

from functools import cache

import numpy as np
import pytest
from optimizing.test_optimize import TWO_STAGE, Z_TEST, by_plain_sums
from scipy.special import ndtr, ndtri

from ptw.commands.optimize_file import open_search
from ptw.optimizing.candidates import CONFIRMED, SEARCHED, Candidate
from ptw.optimizing.exact_search import exact_search
from ptw.optimizing.goals import Goals
from ptw.optimizing.grid import as_points
from ptw.optimizing.sensitivity import held_curve, limit_curve
from ptw.optimizing.simulated_search import SimulatedSearch


def problem(keys, parameters):
    request = open_search(keys | {"parameters": parameters}, (), {})
    (space,) = request.spaces
    return space, Goals(request.keys, space.study.scenarios, space.truth_labels())


def test_the_exact_search_finds_the_best_of_a_jagged_grid_with_a_fifth_of_it():
    parameters = {
        "patients": {"from": 18, "to": 36, "step": 2},
        "look": {"from": 6, "to": 16, "step": 2},
        "stop": {"from": 0.4, "to": 0.85, "step": 0.05},
        "win": {"from": 0.94, "to": 0.99, "step": 0.01},
    }
    space, goals = problem(TWO_STAGE, parameters)

    @cache
    def candidate(point):
        size, error, power = by_plain_sums(space.grid.values(point).values())
        return Candidate(point, np.array([size, error, 0, power]), np.zeros(4))

    every = map(candidate, as_points(space.grid.every_point()))
    best = min(one.figures[0] for one in every if goals.holds(one.figures).all())
    for seed in range(5):
        generator = np.random.default_rng(seed)
        found = exact_search(
            space.grid, goals, lambda some: [*map(candidate, some)], space.start, 720, generator
        )
        assert len(found.others) < 720 and goals.holds(found.answer.figures).all()
        assert found.answer.figures[0] <= 1.01 * best


class NoisyZTest:
    """A z test's figures with binomial noise. An unequal split only costs power."""

    def __init__(self, grid, seed, first_check_is_unlucky=False):
        self.grid = grid
        self.generator = np.random.default_rng(seed)
        self.first_check_is_unlucky = first_check_is_unlucky

    def truth(self, point):
        values = self.grid.values(point)
        share = values["share"]
        signal = np.sqrt(values["patients"] * share * (1 - share)) / 4
        if values["rule"] == "complete":
            signal *= 0.9
        return np.array([values["patients"], ndtr(-values["z"]), 0, ndtr(signal - values["z"])])

    def allows(self, point):
        return self.grid.values(point)["share"] < 0.8

    def simulate(self, points, trials, method=SEARCHED):
        counts = np.array([trials[0], trials[1], trials[1]])
        found = []
        for point in points:
            size, *chances = self.truth(point)
            seen = self.generator.binomial(counts, chances) / counts
            errors = np.sqrt(seen * (1 - seen) / counts)
            found.append(
                Candidate(point, np.r_[size, seen], np.r_[0, errors], method, tuple(trials))
            )
        return found

    def check(self, point, number):
        (found,) = self.simulate([point], [100_000, 100_000], CONFIRMED)
        if self.first_check_is_unlucky and number == 0:
            found.figures[1] = 0.0505
        return found


#: The patients that an equal split needs for a power of 0.9 at a level of 0.05.
FEWEST = 64 * (ndtri(0.95) + ndtri(0.9)) ** 2


@cache
def noisy_search(seed, **options):
    design = {"rule": "$rule", "control_share": "$share"}
    parameters = {
        "patients": {"from": 200, "to": 2000},
        "z": {"from": 1, "to": 3},
        "share": {"from": 0.1, "to": 0.9},
        "rule": ["complete", "block"],
    }
    space, goals = problem(Z_TEST | {"design": design}, parameters)
    simulator = NoisyZTest(space.grid, seed, **options)
    search = SimulatedSearch(space.grid, goals, simulator, np.random.default_rng(seed))
    return space, goals, simulator, search.run(space.start, 800_000, 100_000)


@pytest.mark.parametrize("seed", range(2))
def test_the_simulated_search_ends_just_inside_the_constraints(seed):
    _, goals, simulator, found = noisy_search(seed)
    truth = simulator.truth(found.answer.point)
    assert goals.holds(truth).all() and FEWEST < truth[0] < 1.06 * FEWEST
    assert all(simulator.allows(candidate.point) for candidate, _ in found.others)


def test_an_answer_that_fails_its_check_is_replaced_and_checked_afresh():
    _, goals, _, found = noisy_search(0, first_check_is_unlucky=True)
    assert found.checks > 1 and goals.holds(found.answer.figures).all()
    failed, meets = found.others[-1]
    assert failed.method == CONFIRMED and not meets and failed.point != found.answer.point


def test_the_trade_offs_are_those_of_the_closed_form():
    space, goals, _, found = noisy_search(0)
    powers, sizes = limit_curve(found.landscape, goals, goals.constraints[1], 0.9)
    assert sizes == pytest.approx(64 * (ndtri(0.95) + ndtri(powers)) ** 2, rel=0.04)
    _, by_rule = held_curve(found.landscape, goals, 3, space.grid.axes[3])
    assert by_rule == pytest.approx([FEWEST / 0.81, FEWEST], rel=0.06)
