"""Rules run apart in strata, unequal and random blocks, stratified tests, and effects by level."""

import numpy as np
import pytest
from scipy import stats
from support import assert_agree, close, each_rule, exact, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import final_data
from ptw.engines.simulate import simulate_trials

SEX = {"name": "sex", "levels": ["F", "M"], "frequencies": [0.3, 0.7]}
STRATIFIED = {"stratify": ["sex"]}
#: One takes no strata; under a delay, the other has too many states to enumerate.
TOO_MUCH = ("two-stage", "drop-the-loser")


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.name not in ("two-stage", "optimal")))
def test_each_stratum_is_a_trial_of_its_own(rule):
    """So the patients on an arm are a binomial mixture of those in plain trials."""
    keys = scenario(rule, 4, design=STRATIFIED, covariate=[SEX])
    found = exact(keys)
    plain = [0] + [n * exact(scenario(rule, n))["allocation", "t2"] for n in range(1, 5)]
    mixed = sum(stats.binom.pmf(n, 4, 0.3) * (plain[n] + plain[4 - n]) for n in range(5))
    assert 4 * found["allocation", "t2"] == pytest.approx(mixed, abs=1e-7)


@pytest.mark.parametrize("rule", each_rule(lambda rule: rule.name not in TOO_MUCH))
def test_simulation_and_enumeration_agree(rule):
    sex = SEX | {"interaction": {"t2": [-2, 1]}}
    held = len(rule) % 2 and rule not in ("minimization", "forward-gittins")
    design = STRATIFIED | ({"update_every": 2} if held else {})
    keys = scenario(rule, 4, design=design, covariate=[sex], delay=1, dropout=0.2)
    assert_agree(simulated(keys, 10_000), exact(keys), 10_000)


@pytest.mark.parametrize(
    ("treatments", "keys", "shift"),
    [
        ({"success": [0.5, 0.5]}, {"delay": {"distribution": "exponential", "mean": 4}}, 2),
        ({"mean": [0, 0]}, {"delay": 3}, 1),
        ({"median": [5, 5]}, {"follow_up": 1, "accrual": {"process": "poisson"}}, -1.5),
        ({"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 1]}, {}, 2),
    ],
)
def test_strata_find_the_better_arm_of_each_level(treatments, keys, shift):
    sex = SEX | {"frequencies": [0.5, 0.5], "interaction": {"t2": [shift, -shift]}}
    keys = scenario("thompson", 120, None, treatments=treatments, covariate=[sex], **keys)
    pooled = simulated(keys, 150)
    keys["design"] |= STRATIFIED
    apart = simulated(keys, 150)
    assert apart["allocation.sex=F", "t2"][0] > 0.65 > 0.35 > apart["allocation.sex=M", "t2"][0]
    assert close(pooled["allocation.sex=F", "t2"], pooled["allocation.sex=M", "t2"][0])
    by_level = apart["regret.sex=F", ""][0] + apart["regret.sex=M", ""][0]
    assert by_level == pytest.approx(apart["regret", ""][0]) and by_level < pooled["regret", ""][0]


def test_regret_and_truth_where_the_effect_differs_by_level():
    sex = SEX | {"effects": [1, 0], "interaction": {"t2": [0.7, -0.3]}}
    keys = scenario("complete", 50, None, treatments={"mean": [0, 0]}, covariate=[sex], analysis={})
    found = simulated(keys, 4000)
    assert close(found["regret.sex=F", ""], 50 * 0.3 * 0.5 * 0.7)
    assert close(found["regret.sex=M", ""], 50 * 0.7 * 0.5 * 0.3)
    assert close(found["bias", "t2"], 0) and found["false_rejection", ""] == found["rejection", ""]
    keys["covariate"][0]["interaction"] = {"t2": [0.7, 0]}
    found = simulated(keys, 4000)
    assert close(found["bias", "t2"], 0) and found["false_rejection", ""][0] == 0


def test_unequal_blocks():
    found = exact(scenario("block", 12, design={"weights": [1, 2]}))
    assert found["allocation", "t2"] == pytest.approx(2 / 3) and found["allocation_sd", "t2"] < 1e-7
    with pytest.raises(ptw.InputError, match=r"size: .* a multiple of 3"):
        ptw.exact(scenario("block", design={"weights": [1, 2], "size": 4}))


def test_blocks_of_random_size():
    """After two patients a block of 2 is even, and one of 4 with probability 2/3."""
    keys = scenario("block", 2, design={"sizes": [2, 4]})
    assert exact(keys)["allocation_sd", "t2"] ** 2 == pytest.approx(0.5 * (1 / 3) * 0.25)
    keys["patients"] = 9
    assert_agree(simulated(keys, 20_000), exact(keys), 20_000)


def by_stratum(treatments, test, **world):
    """The product's stratified statistic in each trial, and each stratum's two samples."""
    analysis, sex = {"test": test, **STRATIFIED}, SEX | {"effects": [1, -0.5]}
    keys = scenario("complete", 80, None, treatments=treatments, covariate=[sex], analysis=analysis)
    one = open_study(keys | world).scenarios[0]
    one.test.reads_patients = True
    data = final_data(simulate_trials(one, range(8)), one)
    record = (
        data.patients() if data.now is None else data.patients().censored(data.entries(), data.now)
    )
    for column, z in enumerate(one.test.combined(data)[0]):
        arm, level = record.arm[:, column], record.levels[:, 0, column]
        event = np.ones(80, bool) if record.event is None else record.event[:, column]
        rows = [[(level == s) & (arm == k) for k in (1, 0)] for s in (0, 1)]
        yield z, [[(record.response[on, column] * 1.0, event[on]) for on in pair] for pair in rows]


def test_the_stratified_score_test_is_cochran_mantel_and_haenszel_s():
    for z, strata in by_stratum({"success": [0.4, 0.6]}, "score"):
        excess = variance = 0
        for (treated, _), (control, _) in strata:
            law = stats.hypergeom(
                len(treated) + len(control), treated.sum() + control.sum(), len(treated)
            )
            excess, variance = excess + treated.sum() - law.mean(), variance + law.var()
        assert z == pytest.approx(excess / variance**0.5)


def test_the_stratified_log_rank_test_adds_up_the_strata():
    for z, strata in by_stratum({"median": [20, 30]}, "log-rank", follow_up=10):
        spared = variance = 0
        for (ours, seen), (theirs, their_seen) in strata:
            for time in np.append(ours[seen], theirs[their_seen]):
                share = (ours >= time).sum() / ((ours >= time).sum() + (theirs >= time).sum())
                spared, variance = (
                    spared + share - (time in ours[seen]),
                    variance + share * (1 - share),
                )
        assert z == pytest.approx(spared / variance**0.5)


@pytest.mark.parametrize("test", ["t", "mann-whitney"])
def test_only_a_stratified_test_has_its_level_after_stratified_blocks(test):
    sex, normal = SEX | {"effects": [4, 0]}, {"mean": [0, 0]}
    keys = scenario("block", 120, None, STRATIFIED, treatments=normal, covariate=[sex])
    plain = simulated(keys | {"analysis": {"test": test}}, 3000)["rejection", ""]
    stratified = simulated(keys | {"analysis": {"test": test, **STRATIFIED}}, 3000)["rejection", ""]
    assert plain[0] < 0.02 and close(stratified, 0.05)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (scenario(design=STRATIFIED), r"design.stratify: .*\[\[covariate\]\]"),
        (scenario(design={"stratify": "sx"}, covariate=[SEX]), "did you mean 'sex'"),
        (scenario(covariate=[SEX | {"interaction": {"t2": [1]}}]), "has 1 values for 2 levels"),
        (scenario(covariate=[SEX | {"interaction": {"t3": [1, 0]}}]), "no treatment is called"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(keys)
