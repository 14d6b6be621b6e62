"""Whole protocols: their looks, their refusals and their sweeps."""

import tomllib
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import CONFIGS, close, exact, scenario, simulated

import ptw
from ptw.commands.studies import open_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def config(name, **treatments):
    keys = tomllib.loads((CONFIGS / f"{name}.toml").read_text("utf-8"))
    keys["treatments"] |= treatments
    return keys


def with_looks(keys, folder, trials):
    summary = simulated(keys, trials, out=folder)
    return summary, pd.read_csv(folder / "looks.csv").fillna({"treatment": ""})


def test_arrest_stops_at_its_first_look(tmp_path):
    _, looks = with_looks(config("arrest", success=[0.12, 0.37]), tmp_path, 20_000)
    first = looks[looks.look == 1].set_index("metric")
    stops = first.estimate["stopped_success"] + first.estimate["stopped_harm"]
    assert close((stops, first.mcse["stopped_success"]), 0.240355)


@pytest.mark.parametrize(
    "keys",
    [
        config("normal-margin", mean=[15, 15.5, 15, 14.5]),
        config("survival", median=[12, 16]) | {"design": {"rule": "block"}},
    ],
    ids=["patients", "events"],
)
def test_the_looks_add_up_to_the_summary(keys, tmp_path):
    summary, looks = with_looks(keys, tmp_path, 300)
    sums = looks.groupby(["metric", "treatment"]).estimate.sum()
    counted = [key for key in sums.index if key[0].startswith(("stopped", "dropped", "undecided"))]
    assert len(counted) >= 3
    assert [sums[key] for key in counted] == pytest.approx([summary[key][0] for key in counted])
    reached = looks[looks.metric == "reached"].estimate.to_numpy()
    ended = looks[looks.metric.str.match("stopped|undecided")].groupby("look").estimate.sum()
    assert list(-np.diff(reached, append=0)) == pytest.approx(list(ended))


@pytest.mark.parametrize(
    ("shape", "looks", "bounds"),
    [
        ("obrien-fleming", [40, 80], [3.7103, 2.5114, 1.9930]),
        ("obrien-fleming", [24, 48, 72, 96], [4.8769, 3.3570, 2.6803, 2.2898, 2.0310]),
        ("obrien-fleming", [0.5, 0.75], [2.9626, 2.3590, 2.0141]),
        ("pocock", [40, 80], [2.2794, 2.2949, 2.2959]),
        ("pocock", [24, 48, 72, 96], [2.4380, 2.4268, 2.4102, 2.3966, 2.3860]),
        ("pocock", [0.5, 0.75], [2.1570, 2.3124, 2.3269]),
    ],
)
def test_the_looks_give_the_usual_bounds(shape, looks, bounds, tmp_path):
    keys = scenario("block", 120, design={"size": 2}, success=(0.5, 0.5))
    keys |= {"analysis": {"test": "score", "alternative": "better", "alpha": 0.025}}
    keys |= {"stopping": {"rule": "spending", "shape": shape, "looks": looks}}
    found = with_looks(keys, tmp_path, 20)[1]
    assert list(found[found.metric == "bound"].estimate) == pytest.approx(bounds, abs=1e-4)


@pytest.mark.parametrize("binding", [True, False])
def test_spending_holds_its_level_under_adaptive_allocation(binding):
    """Allocation that depends on the observed difference alone leaves the z's their joint law."""
    design = {"floor": 0.15, "burn_in": 20, "update_every": 10}
    keys = scenario("thompson", 90, None, design, treatments={"mean": [0, 0]}, delay=5)
    keys["analysis"] = {"known_sd": True, "alternative": "better", "alpha": 0.1}
    futility = {"when": "z", "below": 0.6, "at": "interim", "then": "futility", "binding": binding}
    keys["stopping"] = {"rule": "spending", "shape": "pocock", "looks": [30, 60]}
    keys["stopping"]["decision"] = [futility]
    estimate, error = simulated(keys, 20_000)["rejection", ""]
    assert close((estimate, error), 0.1, 0.0005) if binding else estimate < 0.1 - 3 * error


def test_a_small_thall_and_wathen_trial_against_a_plain_recursion():
    size, rates, bound = 12, (0.25, 0.6), 0.93
    running, wins, mean_size, on_b = {(0, 0, 0, 0): 1.0}, [0, 0], 0, 0
    for n in range(size + 1):
        following = Counter()
        for state, chance in running.items():
            a, b = (np.add(state[k : k + 2], 0.5) for k in (0, 2))
            p = integrate.fixed_quad(  # over the angle, which removes the poles
                lambda t, a=a, b=b: np.sin(2 * t)
                * stats.beta.pdf(np.sin(t) ** 2, *b)
                * stats.beta.cdf(np.sin(t) ** 2, *a),
                0, np.pi / 2, n=40,
            )[0]  # fmt: skip
            if max(p, 1 - p) >= bound:
                wins[int(p > 0.5)] += chance
            elif n < size:
                to_b = 1 / (1 + ((1 - p) / p) ** (n / (2 * size)))
                mean_size, on_b = mean_size + chance, on_b + chance * to_b
                steps = np.outer([1 - to_b, to_b], [1, 1]) * [[r, 1 - r] for r in rates]
                for one, step in zip(np.eye(4, dtype=int), steps.flat, strict=True):
                    following[tuple(one + state)] += chance * step
        running = following
    keys = config("thall-wathen", success=list(rates)) | {"patients": size}
    keys["stopping"]["decision"][0]["above"] = bound
    found = exact(keys)
    ours = [found["won", "A"], found["won", "B"], found["sample_size", ""], found["patients", "B"]]
    assert ours == pytest.approx([*wins, mean_size, on_b], abs=1e-7)


@pytest.mark.parametrize(
    "decision",
    [
        {"when": "best", "above": 0.9, "then": "success"},
        {"when": "best", "below": 0.1, "then": "drop"},
    ],
    ids=["a success", "the last one left"],
)
def test_pending_responses_can_reverse_a_win(decision):
    """Of ten patients on each arm, five have responded at the look."""
    keys = scenario("block", 22, None, {"size": 2}, delay=10)
    keys["treatments"] = {"success": [0.3, 0.6], "control": False}
    keys["stopping"] = {"looks": [20], "prior": [1, 1], "decision": [decision | {"at": "interim"}]}

    def second_is_best(a, b, n):
        first, second = stats.beta(1 + a, 1 + n - a), stats.beta(1 + b, 1 + n - b)
        return integrate.fixed_quad(lambda p: second.pdf(p) * first.cdf(p), 0, 1, n=12)[0]

    early, late = (np.vectorize(second_is_best)(*np.indices((n + 1, n + 1)), n) for n in (5, 10))
    chances = np.outer(*(stats.binom.pmf(range(6), 5, rate) for rate in (0.3, 0.6)))
    expected = 0
    for a, b in np.argwhere(abs(early - 0.5) >= 0.4):
        lead = (late[a : a + 6, b : b + 6] - 0.5) * np.sign(early[a, b] - 0.5)
        expected += chances[a, b] * chances[lead < 0.4].sum()
    assert close(simulated(keys, 20_000)["reversed", ""], expected) and expected > 0.03


WIN = {"when": "better", "above": 0.99, "then": "success"}
FORESEE = {"when": "predictive", "below": 0.1, "then": "futility"}


@pytest.mark.parametrize(
    ("decisions", "said"),
    [
        ([{"when": "best", "then": "success"}], "decision.1.above: missing"),
        ([WIN | {"below": 0.1}], "decision.1.below: a decision has one bound"),
        ([WIN | {"above": 1}], "decision.1.above: is never reached"),
        ([WIN | {"from": 31}], "decision.1.from: is after the end"),
        ([WIN | {"from": 25, "at": "interim"}], "decision.1.from: leaves no look"),
        ([WIN, WIN | {"above": 0.999, "then": "graduate"}], "decision.2.above: can never fire"),
        ([WIN | {"when": "equivalent"}], "decision.1.margin: equivalent never holds"),
        ([WIN | {"margin": 10}], "decision.1.margin: 10 is out of range"),
        ([WIN | {"when": "best", "margin": 0.1}], "decision.1.margin: when"),
        ([WIN | {"above": {"by_look": [0.99, 0.9]}}], "decision.1.above.by_look: has 2 bounds"),
        ([WIN | {"when": "z"}], "decision.1.when: needs a test that gives a z"),
        ([FORESEE], "decision.1.when: nothing counts as success"),
        ([WIN | {"name": "win"}, FORESEE | {"of": "wins"}], "decision.2.of: no decision called"),
        ([WIN, FORESEE | {"at": "final"}], "decision.2.at: nothing is left"),
    ],
)
def test_a_decision_that_cannot_be_followed_is_refused(decisions, said):
    with pytest.raises(ptw.InputError, match=f"stopping.{said}.*; "):
        open_study(scenario(patients=30, stopping={"every": 10, "decision": decisions}))


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ({"stopping": {"every": 10, "decision": [WIN]}}, "stopping.decision.1.when"),
        ({"stopping": {"rule": "posterior", "every": 10, "success": 0.9}}, "stopping.rule"),
        ({"analysis": {"test": "wald"}}, "analysis.test"),
        ({"design": {"rule": "thompson", "control_share": 0.5}}, "design.control_share"),
    ],
)
def test_what_needs_a_control_is_refused_without_one(more, key):
    keys = scenario(success=None, treatments={"success": [0.3, 0.5], "control": False})
    with pytest.raises(ptw.InputError, match=f"{key}: .*needs a control.*control = false"):
        open_study(keys | more)


def test_lists_sweep_inside_decisions_and_tables_by_name():
    def trial(floor, bound, futility):
        decisions = [WIN | {"above": bound}, {"when": "better", "below": futility, "then": "drop"}]
        stopping = {"every": 10, "decision": decisions}
        design = {"floor": {"t1": floor}, "name": "x"}
        return scenario("thompson", 30, design=design, stopping=stopping)

    by_look = [{"by_look": [0.1, 0.2, 0.3]}, {"by_look": [0.3, 0.3, 0.4]}]
    swept = ptw.simulate(trial([0.1, 0.4], [0.9, 0.95], by_look), replications=50, workers=1)
    assert swept.scenario.nunique() == 8
    last = swept[swept.scenario == 8]
    assert set(last["floor.t1"].astype(float)) == {0.4}
    assert set(last["stopping.decision.1.above"].astype(float)) == {0.95}
    alone = ptw.simulate(trial(0.4, 0.95, by_look[1]), replications=50, workers=1)
    assert list(last.estimate) == list(alone.estimate)
