"""Files that read naturally get the figure that their author meant, or a warning, or a fix."""

import itertools
import re
import tomllib
from functools import cache
from pathlib import Path

import pytest
from scipy import integrate, stats
from support import close, exact, scenario, simulated, write

import ptw
from ptw.commands.studies import open_study


def warnings_of(keys):
    return " ".join(open_study(keys).warnings)


def refusal(keys):
    with pytest.raises(ptw.InputError) as refused:
        open_study(keys)
    return str(refused.value)


def test_deaths_typed_as_successes_are_warned_of_and_risk_favors_the_safer_arm():
    design = {"burn_in": 20}
    typed = scenario("thompson", 200, (0.3, 0.15), design, analysis={"alternative": "less"})
    assert "give risk" in warnings_of(typed)
    meant = typed | {"treatments": {"risk": [0.3, 0.15]}, "analysis": {"alternative": "better"}}
    assert not warnings_of(meant)
    found = simulated(meant, 2000)
    assert found["allocation", "t2"][0] > 0.8
    assert close(found["failures", ""], 200 * (0.3 - 0.15 * found["allocation", "t2"][0]))
    assert "better" in refusal(meant | {"analysis": {"alternative": "less"}})


def test_a_control_that_is_listed_second_is_warned_of():
    arms = {"names": ["tablet", "Usual care"], "success": [0.7, 0.3]}
    keys = scenario("block", 80, None, treatments=arms, analysis={"alternative": "better"})
    advice = tomllib.loads(re.search(r'control = ".*"', warnings_of(keys))[0])
    keys["treatments"] |= advice
    assert not warnings_of(keys) and simulated(keys, 500)["rejection", "tablet"][0] > 0.95


def test_patients_who_are_lost_are_not_predicted():
    stopping = {"rule": "predictive", "looks": [40], "futility": 0.05}
    keys = scenario("block", 60, (0.4, 0.4), {"size": 2}, dropout=0.4, stopping=stopping)
    assert close(simulated(keys, 3000)["stopped_futility", ""], 0.753657)


def test_predicting_under_dropout_agrees_with_a_plain_sum():
    @cache
    def wins(s0, n0, s1, n1):
        control, new = stats.beta(1 + s0, 1 + n0 - s0), stats.beta(1 + s1, 1 + n1 - s1)
        return integrate.fixed_quad(lambda p: new.pdf(p) * control.cdf(p), 0, 1, n=10)[0] >= 0.79

    def arm(patients, successes):
        pairs = ((s, n) for n in range(patients + 1) for s in range(n + 1))
        return [(s, n, stats.binom.pmf(n, patients, 0.7) * successes(s, n)) for s, n in pairs]

    now = arm(2, lambda s, n: stats.binom.pmf(s, n, 0.4))
    later = {
        (s, n): arm(2, lambda k, m, s=s, n=n: stats.betabinom.pmf(k, m, 1 + s, 1 + n - s))
        for s, n, _ in now
    }
    futile = 0
    for (s0, n0, p0), (s1, n1, p1) in itertools.product(now, now):
        ends = itertools.product(later[s0, n0], later[s1, n1])
        chance = sum(p * q * wins(s0 + a, n0 + m, s1 + b, n1 + n) for (a, m, p), (b, n, q) in ends)
        futile += p0 * p1 * (chance <= 0.11)
    stopping = {"rule": "predictive", "looks": [4], "futility": 0.11, "threshold": 0.79}
    stopping["prior"] = [1, 1]
    keys = scenario("block", 8, (0.4, 0.4), {"size": 2}, dropout=0.3, stopping=stopping)
    assert exact(keys)["stopped_futility", ""] == pytest.approx(futile)


@pytest.mark.parametrize(
    ("design", "more"),
    [
        ({"floor": 0.2}, {}),
        ({"power": 0.25}, {"stopping": {"rule": "posterior", "every": 20, "drop": 0.2}}),
    ],
)
def test_the_control_gets_its_share_under_a_floor_and_after_a_drop(design, more):
    keys = scenario("thompson", 100, (0.3, 0.05, 0.1, 0.8), design | {"control_share": 0.3}, **more)
    assert close(simulated(keys, 1000)["allocation", "t1"], 0.3)


@pytest.mark.parametrize("test", [{"test": "randomization", "resamples": 99}, {"test": "score"}])
def test_a_stop_for_harm_is_not_a_success(test):
    stopping = {"rule": "spending", "shape": "pocock", "looks": [25]}
    found = simulated(scenario("complete", 50, (0.9, 0.2), analysis=test, stopping=stopping), 100)
    assert found["stopped_harm", ""][0] == found["rejection_worse", ""][0] > 0.95
    assert found["stopped_success", ""][0] == found["rejection_better", ""][0] == 0
    assert found["selected", "t1"][0] == 1 and found["false_rejection", ""][0] == 0


def test_rejection_has_two_directions_and_is_false_only_under_the_null():
    analysis = {"known_sd": True, "alpha": 0.1}
    keys = scenario("block", 64, None, treatments={"mean": [0, 0, 0.5, -0.5]}, analysis=analysis)
    found, bar = simulated(keys, 20_000), stats.norm.isf(0.05)
    for name, z in (("t2", 0), ("t3", 0.5 * 8**0.5), ("t4", -0.5 * 8**0.5)):
        assert close(found["rejection_better", name], stats.norm.sf(bar - z))
        assert close(found["rejection_worse", name], stats.norm.sf(bar + z))
    assert found["false_rejection", ""] == found["rejection", "t2"]


def test_a_look_inside_the_burn_in_is_warned_of():
    stopping = {"rule": "posterior", "every": 2, "success": 0.9}
    keys = scenario("thompson", 50, design={"burn_in": 16}, stopping=stopping)
    stopping |= tomllib.loads(re.search(r"first = \d+", warnings_of(keys))[0])
    assert not warnings_of(keys) and simulated(keys, 500)["sample_size_q05", ""][0] >= 16


@pytest.mark.parametrize(
    ("key", "bounds", "side"),
    [
        ("success", [0.999, 0.99], "above"),
        ("success", [0.999, 0.99, 0.98], "above"),
        ("futility", [0.1, 0.2], "below"),
    ],
)
def test_bounds_meant_for_each_look_are_warned_of_with_a_form_that_works(key, bounds, side):
    keys = scenario(patients=30, stopping={"rule": "posterior", "looks": [10, 20], key: bounds})
    said = warnings_of(keys)
    assert f"a sweep of {len(bounds)} designs" in said
    decision = {"when": "better", "then": key}
    decision |= tomllib.loads(said.partition("with ")[2].rstrip(".").replace(" and ", "\n"))
    assert decision[side] == {"by_look": bounds}
    assert not warnings_of(keys | {"stopping": {"looks": [10, 20], "decision": [decision]}})


def test_thousands_separators_are_warned_of(cli):
    file = Path(write(scenario(patients=77, replications=88)))
    file.write_text(file.read_text().replace("77", "[2,400]").replace("88", "20.000"))
    said = cli("simulate", file, "--workers", 1).err
    assert "a sweep over 2 and 400" in said and "write 2400" in said
    assert "was read as 20." in said and "write 20000" in said


DROPS = {"stopping": {"rule": "posterior", "every": 5, "drop": 0.1}}


@pytest.mark.parametrize("arms", [2, 3, 4, 7])
@pytest.mark.parametrize("more", [{}, DROPS], ids=["", "drops"])
def test_advice_on_a_floor_or_cap_works_when_typed(arms, more):
    shares = [{}, *({"control_share": share} for share in (0.1, 1 / 3, 0.9, "sqrt", "match"))]
    bounds = [{"cap": 0.01}, {"cap": 0.12}, {"cap": 0.4}, {"floor": 0.3}, {"floor": 0.95}]
    bounds += [{"cap": 0.12, "suspend": 0.1}, {"cap": 0.6, "floor": 0.7}]
    advised = 0
    for share, bound in itertools.product(shares, bounds):
        keys = scenario("thompson", 20, [0.5] * arms, share | bound, **more)
        mended = set()
        while True:
            try:
                open_study(keys)
                break
            except ptw.InputError as error:
                key, fix = re.search(r"design\.(\w+): .*; (.*)", str(error)).groups()
            assert key not in mended, (keys, fix)
            value = re.search(r"(?:at least|at most|as in \w+ =) (.*)", fix)[1]
            keys["design"] |= tomllib.loads(f"{key} = {value}")
            mended.add(key)
        advised += len(mended)
    assert advised > 20


SURVIVAL = {"treatments": {"median": [1, 2]}}
SURE = {"when": "best", "then": "success"}


@pytest.mark.parametrize(
    ("make", "wrong"),
    [
        (lambda x: scenario("efron", success=[0.5] * 3, design={"bias": x}), 0.1),
        (lambda x: scenario(success=(1 / 3, 0.6), selection_bias={"delta": x}), 0.5),
        (lambda x: scenario(success=(0.1, 0.7), trend={"size": 1}, selection_bias={"delta": x}), 1),
        (lambda x: scenario(horizon=x), 5),
        (lambda x: scenario("block", success=None, events=x, **SURVIVAL), 50),
        (lambda x: scenario(success=(0.5, x)), 65),
        (lambda x: scenario(analysis={"alpha": x}), 5),
        (lambda x: scenario(stopping={"every": 5, "decision": [SURE | {"above": x}]}), 97.5),
        (lambda x: scenario(stopping={"every": 5, "decision": [SURE | {"above": x}]}), 99.99999),
    ],
)
def test_other_numeric_advice_works_when_typed(make, wrong):
    advice = re.findall(r"(?:at least|at most|write) (-?[\d.]+)", refusal(make(wrong)))[-1]
    assert open_study(make(float(advice))).scenarios


def test_a_hazard_ratio_is_against_the_control():
    arms = {"names": ["old", "new"], "median": 12}
    for ratio in (0.7, [0.7, 0.8]):
        keys = scenario("block", 20, None, follow_up=5, treatments=arms | {"hazard_ratio": ratio})
        assert "hazard_ratio: is against the control, old" in refusal(keys)


def test_holding_a_balancing_rule_until_a_look_is_warned_of():
    keys = scenario(["complete", "block", "thompson"], design={"update_every": "look"})
    (said,) = open_study(keys | {"stopping": {"looks": [11]}}).warnings
    assert "block balances" in said


def test_arms_that_never_vary_have_no_target():
    keys = scenario("dbcd", 6, None, treatments={"categories": [[0, 1], [0, 1]]})
    assert ("allocation_limit", "t1") not in simulated(keys, 5)
