"""The rules that look ahead: `optimal` with its constraints, and `forward-gittins`."""

from functools import cache

import numpy as np
import pytest
from support import assert_agree, close, exact, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.parts.trials import Trials
from ptw.results.exact import solve
from ptw.rules.gittins_index import gittins_indices

UNIFORM = {"treatments": {"success": {"distribution": "beta"}}}


def test_optimal_with_follow_and_least():
    def answer(**world):
        found = solve(open_study(scenario("optimal", 20, design=design) | world).scenarios[0])
        values = {figure[:2]: figure.estimate for figure in found.figures}
        return values["successes", ""], values["allocation", "t1"], found.distribution[:, :3].sum()

    design = {"follow": 0.9, "least": 3}
    assert answer(**UNIFORM) == pytest.approx((11.7803600977, 0.5, 0.0003040449), abs=1e-9)
    right = (13.6695038661, 0.1942080112, 0.0004765423)
    assert answer(treatments={"success": [0.2, 0.8]}) == pytest.approx(right, abs=1e-9)


def constrained(power, patients=20, **more):
    constraint = {"power": power, "at": [0.2, 0.8], **more}
    design = {"follow": 0.9, "constraint": constraint}
    return scenario("optimal", patients, (0.2, 0.8), design, analysis={"test": "wald"})


def rejections(keys, *truths, key="success"):
    frame = ptw.exact(keys | {"treatments": {key: list(truths)}}, workers=1)
    return frame.query("metric == 'rejection' and treatment == ''").estimate.to_numpy()


@pytest.mark.filterwarnings("ignore:.*no exact bias")
@pytest.mark.parametrize(
    ("power", "successes"), [(0.6, 11.6809588461), (0.7, 11.5941227794), (0.8, 11.2404923241)]
)
def test_the_most_successes_under_constraints(power, successes):
    keys = constrained(power, nulls=[0.25, 0.5, 0.75])
    assert exact(keys | UNIFORM)["successes", ""] == pytest.approx(successes, abs=1e-7)
    found = rejections(keys, [0.2, 0.8], [0.8, 0.2], [0.25] * 2, [0.5] * 2, [0.75] * 2)
    assert found[:2].mean() >= power - 1e-9 and found[2:] == pytest.approx(0.05, abs=1e-9)


def test_by_default_the_error_is_held_on_the_whole_line():
    keys = constrained(0.6, 16)
    found = exact(keys)
    assert 0.0499 < found["worst_error", ""] <= 0.05
    assert rejections(keys, [0.2, 0.8], [0.8, 0.2]).mean() == pytest.approx(0.6, abs=1e-8)
    late = keys | {"patients": 16, "delay": 1}
    assert_agree(simulated(late, 4000), exact(late), 4000)


def test_a_one_sided_constraint_is_on_the_scale_of_the_file():
    keys = constrained(0.7, 12, at=[0.7, 0.1], nulls=0.3, type_i_error=0.04)
    keys["analysis"] = {"alternative": "better"}
    assert rejections(keys, [0.7, 0.1], [0.3, 0.3], key="risk") == pytest.approx([0.7, 0.04])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (constrained(0.85, nulls=[0.25, 0.5, 0.75]), r"constraint.power: .* about 0.8[0-4]"),
        (constrained(0.5, 101), "at most 100 patients"),
        (constrained(0.5, at=[0.2]), "constraint.at: has 1 values"),
        (constrained(0.5) | {"analysis": {"test": "randomization"}}, "a test of the counts"),
        (constrained(0.5) | {"analysis": {"margin": 0.1}}, "no margin"),
        (scenario("optimal", design={"least": 11}), "at most 10"),
        (scenario("forward-gittins", design={"update_every": 3}), "set block instead"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ptw.InputError, match=words):
        simulated(keys, 10)


@pytest.mark.parametrize(
    "counts",
    [
        [(0, 0)] * 2,
        [(0, 0)] * 5,
        [(1, 2), (1, 2), (2, 2)],
        [(3, 9), (1, 1), (0, 0), (1, 2)],
        [(7, 8), (0, 3)],
    ],
)
def test_forward_gittins_is_the_mean_over_every_imagined_block(counts):
    design = {"block": 7, "prior": [2, 1], "discount": 0.9}
    keys = scenario("forward-gittins", 20, [0.5] * len(counts), design)
    indices = gittins_indices(27, 0.9, 2, 1)

    @cache
    def plays(state, left):
        found, top = np.zeros(len(state)), max(indices[n, s] for s, n in state)
        best = [k for k, (s, n) in enumerate(state) if indices[n, s] == top]
        for k in best if left else ():
            s, n = state[k]
            found[k] += 1
            for won, chance in ((1, (s + 2) / (n + 3)), (0, (n - s + 1) / (n + 3))):
                found += chance * plays((*state[:k], (s + won, n + 1), *state[k + 1 :]), left - 1)
        return found / len(best)

    trials = Trials(len(counts), 1, True)
    trials.total[:, 0], trials.responses[:, 0] = zip(*counts, strict=True)
    found = open_study(keys).scenarios[0].make_rule().probabilities(trials)[:, 0]
    assert found == pytest.approx(plays(tuple(counts), 7) / 7, abs=1e-12)


def test_forward_gittins_in_blocks_of_one_is_gittins():
    ours, theirs = (
        exact(scenario(rule, 10, design={"discount": 0.9} | design))
        for rule, design in (("forward-gittins", {"block": 1}), ("gittins", {}))
    )
    assert ours == pytest.approx(theirs, abs=1e-12)


def test_forward_gittins_gives_the_published_figures():
    """Villar, Wason and Bowden (2015), Table 3, taken to rest on 5,000 trials."""
    keys = scenario("forward-gittins", 417, (0.29, 0.458, 0.168, 0.24), {"block": 9})
    found = simulated(keys, 2000)
    assert close(found["successes", ""], 179.64, 13.7 / 5000**0.5)
    assert close(found["successes_sd", ""], 13.7, found["successes_sd", ""][1])
