"""Pieces are about as large as they should be, however the cost grows with the items."""

import random
from types import SimpleNamespace

import pytest

from ptw.parallel.pace import Pace
from ptw.parallel.pieces import measure_kinds, run_pieces
from ptw.parallel.tasks import Machines

ITEMS = 10_000


@pytest.fixture
def run(monkeypatch):
    """It runs work of a given cost on a fake clock, which other work slows by up to `load`."""

    def run(cost, load, seed):
        times, noise = [], random.Random(seed)
        monkeypatch.setattr("time.perf_counter", lambda: sum(times))

        def work(numbers):
            times.append(cost(len(numbers)) * noise.uniform(1, load))

        span = SimpleNamespace(numbers=range(ITEMS), kind="", size=1, divisible=True, run=work)
        pace = Pace()
        measure_kinds([span], pace, Machines(1))
        settled = pace.is_settled(span)
        list(run_pieces([span], pace, Machines(1), pace.seconds(span)))
        return times, settled

    return run


def bending(items):
    """Return the seconds of trials whose small looks grow in number until every gap has one."""
    return 0.1 + 2 * items / (items + 150) + 0.0002 * items


@pytest.mark.parametrize("load", [1, 2])
def test_pieces_grow_while_the_cost_of_an_item_falls(run, load):
    for seed in range(10):
        times, _ = run(bending, load, seed)  # pieces of a second would take 25 times as long
        assert sum(times) < 8 * bending(ITEMS) * (1 + load) / 2


@pytest.mark.parametrize("load", [1, 2])
def test_pieces_of_a_steady_cost_stay_short(run, load):
    for seed in range(10):
        times, settled = run(lambda items: 0.01 + 0.02 * items, load, seed)
        assert settled and max(times) < 10 * load


def test_no_estimate_is_given_while_the_cost_falls(run):
    _, settled = run(lambda items: 0.03 * items**0.45, 1, 0)
    assert not settled
