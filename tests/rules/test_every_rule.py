"""Properties that every rule in the table must have."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ERRORS, assert_agree, design_for, each_rule, exact, scenario, simulated, watched

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.parts.explain import key_rows, paragraphs
from ptw.rules.table import RULES

pytestmark = pytest.mark.filterwarnings("ignore:.*leaves almost nothing to chance")

every_rule = pytest.mark.parametrize("rule", RULES)
probabilities = st.sampled_from([0, 0.1, 0.35, 0.5, 0.8, 1])


def small(rule, patients=8, success=(0.35, 0.7), design=(), **keys):
    return scenario(rule, patients, success, design_for(rule, patients) | dict(design), **keys)


@every_rule
@settings(max_examples=4)
@given(
    success=st.tuples(probabilities, probabilities), delay=st.integers(0, 2), capped=st.booleans()
)
def test_simulation_and_enumeration_agree(rule, success, delay, capped):
    design = {"cap": 0.8} if capped else {}
    keys = small(rule, 7, success, design, delay=delay, horizon=20, analysis={})
    assert_agree(simulated(keys, 20_000), exact(keys), 20_000)


@every_rule
def test_they_agree_under_bias_trend_and_stopping(rule):
    world = {"selection_bias": {"delta": 0.15}, "trend": {"size": 0.5}, "dropout": 0.1}
    keys = small(rule, 6, stopping={"rule": "urn", "balls": 3}, **world)
    assert_agree(simulated(keys, 20_000), exact(keys), 20_000)


@every_rule
@settings(max_examples=4)
@given(success=st.tuples(probabilities, probabilities, probabilities), delay=st.integers(0, 1))
def test_swapping_the_arms_swaps_the_results(rule, success, delay):
    success = success[:2] if RULES[rule].two_arms_only else success
    design = {"level": "split"} if rule == "leader" else {}  # Bather's favors the first in a tie
    keys = small(rule, 5, success, design, delay=delay)
    names = ["a", "b", "c"][: len(success)]
    one = exact(keys | {"treatments": {"names": names, "success": success}})
    other = exact(keys | {"treatments": {"names": names[::-1], "success": success[::-1]}})
    assert one == pytest.approx(other, abs=1e-7)


@every_rule
@settings(max_examples=5)
@given(success=st.tuples(probabilities, probabilities), floor=st.sampled_from([0, 0.2]))
def test_probabilities_are_valid_and_bounded_and_zero_means_never(rule, success, floor):
    delay = {"distribution": "exponential", "mean": 2}
    keys = small(rule, 24, success, {"floor": floor}, delay=delay)
    seen = []

    def watch(numbers, shares, arm, response):
        assert np.allclose(shares.sum(axis=0), 1, atol=1e-12) and shares.min() >= floor - 1e-12
        assert (shares[arm, np.arange(len(arm))] > 0).all()
        seen.append(arm)

    watched(open_study(keys).scenarios[0], range(300), watch)
    assert len(seen) == 24


@every_rule
def test_a_trial_does_not_depend_on_its_batch(rule):
    delay = {"distribution": "uniform", "mean": 2}
    keys = small(rule, 16, delay=delay, stopping={"rule": "sprt", "boundary": 1})
    one = open_study(keys).scenarios[0]
    whole, part = simulate_trials(one, range(200)), simulate_trials(one, range(150, 170))
    mine = whole.take(np.argsort(whole.number)[part.number])
    for ours, theirs in zip(mine.arrays(), part.arrays(), strict=True):
        assert (ours == theirs).all()


@every_rule
@pytest.mark.parametrize("looks", [None, [8, 14]], ids=["fixed", "looks"])
def test_the_randomization_test_holds_its_level_under_a_strong_trend(rule, looks):
    analysis = {"test": "randomization", "resamples": 39, "alpha": 0.1, "alternative": "greater"}
    keys = small(rule, 20, (0.05, 0.05), trend={"size": 6}, analysis=analysis)
    if looks:
        keys["stopping"] = {"rule": "spending", "looks": looks, "shape": "pocock"}
    rate, _ = simulated(keys, 3000)["rejection", "t2"]
    assert rate <= 0.1 + ERRORS * (0.09 / 3000) ** 0.5


def test_the_trend_is_strong_enough_to_break_an_ordinary_test():
    analysis = {"alpha": 0.1, "alternative": "greater"}
    keys = small("thompson", 20, (0.05, 0.05), trend={"size": 6}, analysis=analysis)
    assert exact(keys)["rejection", "t2"] > 0.1 + 2 * ERRORS * (0.09 / 3000) ** 0.5


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.name != "optimal"))
def test_no_rule_beats_optimal_over_the_prior(rule):
    world = {"treatments": {"success": {"distribution": "beta"}}, "horizon": 25}
    best, other = (exact(small(r, 8, None, **world))["regret_total", ""] for r in ("optimal", rule))
    assert best <= other + 1e-12


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.binary_only))
def test_binary_rules_refuse_normal_outcomes(rule):
    with pytest.raises(ptw.InputError, match=f"{rule} needs successes and failures"):
        ptw.simulate(small(rule, success=None, treatments={"mean": [0, 1]}))


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.two_arms_only))
def test_rules_for_two_refuse_three(rule):
    with pytest.raises(ptw.InputError, match=f"{rule} needs exactly two treatments; .*thompson"):
        ptw.simulate(small(rule, success=(0.1, 0.2, 0.3)))


@pytest.mark.parametrize("rule", each_rule(lambda rule: not rule.binary_only))
def test_other_rules_find_the_better_normal_mean(rule):
    keys = small(rule, 40, None, treatments={"mean": [0, 3], "sd": 1})
    assert simulated(keys, 500)["selected", "t2"][0] > 0.7


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.name != "two-stage"))
def test_a_trial_of_one_patient(rule):
    found = exact(small(rule, 1, (0, 1)))
    assert [found["allocation", "t1"], found["successes", ""]] == pytest.approx([0.5, 0.5])


@every_rule
def test_a_rule_explains_itself_and_its_keys(rule, cli):
    assert len(paragraphs(RULES[rule])[0]) <= 100
    assert all(meaning for _, _, meaning in key_rows(RULES[rule]))
    assert paragraphs(RULES[rule])[0][:30] in cli("rules", rule.upper()).out
