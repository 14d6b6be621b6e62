"""`ptw analyze`, from counts and from a row per patient."""

import io
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONFIGS, close, design_for, scenario, watched, write

import ptw
from ptw.commands.studies import open_study
from ptw.rules.table import RULES

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest p-value")

WORKED = ["--counts", "17/31", "--counts", "56/69"]
ECMO = [CONFIGS / "ecmo.csv", "--design", CONFIGS / "ecmo.toml"]


def rows(frame):
    return frame.set_index(["metric", "treatment"]).sort_index()


def printed(cli, *arguments):
    return rows(pd.read_csv(io.StringIO(cli("analyze", *arguments, "--format", "csv").out)))


def trial(arms, outcomes, **columns):
    return pd.DataFrame({"arm": list(arms), "outcome": outcomes, **columns})


def design(rule, **keys):
    return {"design": {"rule": rule}, "seed": 1, **keys}


def test_the_worked_example(cli):
    joint = "t1 < 0.712 and t2 > 0.708"
    found = printed(cli, *WORKED, "--joint", joint, "--future", 20)
    assert list(found.columns) == ["estimate", "lower", "upper", "mcse"]
    chances = found.estimate[[("prob_better", "t2"), ("joint", joint), ("predictive", "t2")]]
    assert list(chances) == pytest.approx([0.996421, 0.949707, 0.968193], abs=1e-6)
    limits = found.loc[["difference", "ratio", "odds_ratio"], ["lower", "upper"]].to_numpy().ravel()
    expected = [0.068305, 0.452912, 1.098896, 2.178066, 1.410015, 9.071423]
    assert list(limits) == pytest.approx(expected, abs=1e-5)
    future = [found.estimate["future_distribution", f"t1={k}"] for k in range(21)]
    assert future == pytest.approx(stats.betabinom.pmf(range(21), 20, 17.5, 14.5))


def test_the_terminal_names_the_success_and_the_control(cli):
    out = cli("analyze", *ECMO).out
    assert "Success: survived = yes." in out and "Control: conventional" in out
    facts = json.loads(cli("analyze", *ECMO, "--format", "json").out)
    assert (facts["control"], facts["success_value"]) == ("conventional", "yes")


def test_priors_margin_level_and_control():
    counts = {"ECMO": (11, 11), "placebo": (0, 1)}
    found = rows(ptw.analyze(counts=counts, prior=(1, 1), level=0.9))
    assert found.estimate["prob_better", "ECMO"] == pytest.approx(90 / 91)
    assert found.lower["success", "ECMO"] == pytest.approx(0.05 ** (1 / 12))
    for prior in ({"placebo": (2, 8)}, [(0.5, 0.5), (2, 8)]):
        means = rows(ptw.analyze(counts=counts, prior=prior)).estimate["success"]
        assert dict(means) == pytest.approx({"ECMO": 11.5 / 12, "placebo": 2 / 11})
    swapped = rows(ptw.analyze(counts=counts, control="ecmo"))
    margin = swapped.lower["difference", "placebo"]
    beyond = rows(ptw.analyze(counts=counts, control="ecmo", margin=margin))
    assert beyond.estimate["prob_better", "placebo"] == pytest.approx(0.975)


@pytest.mark.parametrize(("flags", "p"), [([], 2 / 39), (["--conditional"], 66 / 107)])
def test_the_ecmo_trial_exactly_and_by_sampling(cli, flags, p):
    found = printed(cli, *ECMO, *flags)
    assert tuple(found.loc["p_value", "ECMO"][["estimate", "mcse"]]) == (
        pytest.approx(p, abs=1e-14),
        0,
    )
    assert found.estimate["ordinary_p_value", "ECMO"] == pytest.approx(1 / 12)
    assert found.estimate["next_allocation", "ECMO"] == pytest.approx(13 / 14)
    sampled = printed(cli, *ECMO, *flags, "--resamples", 9999, "--seed", 0).loc["p_value", "ECMO"]
    assert close((sampled.estimate, sampled.mcse), p)
    assert sampled.estimate * 10_000 == pytest.approx(round(sampled.estimate * 10_000))


def test_a_sampled_p_value_is_never_zero():
    data = trial("ab" * 30, [0, 1] * 30)
    found = ptw.analyze(data, design=design("complete"), resamples=99, alternative="greater")
    assert rows(found).estimate["p_value", "b"] == pytest.approx(1 / 100)


def test_ties_in_the_statistic_survive_rounding():
    tenths = np.array([1, 2, 3, 3, 2, 1, 4, 2, 6, 3])
    options = {"design": design("complete"), "alternative": "greater", "numeric": True}
    for resamples in (None, 999):
        p = {
            rows(ptw.analyze(trial("ababbaabab", y), resamples=resamples, **options))
            .estimate["p_value", "b"]
            .round(12)
            for y in (tenths, tenths / 10, tenths * 1e-9 / 7, tenths / 10 + 100)
        }
        assert len(p) == 1


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "drop-the-loser"])
def test_replay_gives_the_probabilities_that_the_simulator_used(rule):
    keys = scenario(rule, 13, design=design_for(rule, 13), delay=1, replications=10)
    keys["treatments"]["names"] = ["t1", "t2"]
    seen = []

    def watch(numbers, shares, arm, response):
        seen.append((shares[:, 0].copy(), f"t{arm[0] + 1}", int(response[0])))

    watched(open_study(keys).scenarios[0], range(1), watch)
    shares, arms, outcomes = zip(*seen, strict=True)
    found = rows(ptw.analyze(trial(arms[:-1], outcomes[:-1]), design=keys)).estimate[
        "next_allocation"
    ]
    assert list(found) == pytest.approx(shares[-1], abs=1e-9)


def test_data_that_the_design_could_not_have_produced_is_refused_with_its_row(cli):
    Path("trial.csv").write_text("My trial\n\narm,outcome\na,1\na,0\nb,1\na,1\n")
    err = cli("analyze", "trial.csv", "--design", write(design("zelen")), status=2).err
    assert "trial.csv, row 7: zelen could not have given 'a' to patient 4, only 'b'" in err


def test_zelens_sequence_is_enough_and_its_test_is_warned_of(cli):
    Path("trial.csv").write_text("arm\n" + "\n".join("aabbbbabb"))
    file = write(design("zelen"))
    found = printed(cli, "trial.csv", "--design", file).estimate
    assert [list(found[m]) for m in ("successes", "pending")] == [[1, 4], [0, 1]]
    err = cli("analyze", "trial.csv", "--design", file, "--alternative", "greater").err
    assert "smallest p-value that the randomization test can reach is 0.5" in err
    assert (
        "--outcome" in cli("analyze", "trial.csv", "--design", write(design("rpw")), status=2).err
    )


def test_simulation_warns_of_zelens_test_too():
    with pytest.warns(UserWarning, match="smallest p-value .* is about 0.[45]"):
        analysis = {"test": "randomization", "alternative": "greater"}
        ptw.simulate(scenario("zelen", analysis=analysis), replications=10)


def test_numeric_data_with_decimal_commas(cli):
    a, b = [1.5, 2.25, 0.5, 1.75], [2.5, 3.0, 2.25, 4.75]
    lines = [f"{arm};{y}".replace(".", ",") for arm, ys in (("a", a), ("b", b)) for y in ys]
    Path("trial.csv").write_text("\n".join(["arm;outcome", *lines]))
    flags = ["--design", write(design("complete")), "--conditional", "--alternative", "greater"]
    found = printed(cli, "trial.csv", *flags, "--statistic", "mann-whitney")
    welch = stats.ttest_ind(b, a, equal_var=False).confidence_interval()
    t_test = printed(cli, "trial.csv").estimate["ordinary_p_value", "b"]
    assert t_test == pytest.approx(stats.ttest_ind(b, a, equal_var=False).pvalue)
    assert list(found.loc["difference", "b"][["lower", "upper"]]) == pytest.approx(welch)
    for metric, method in (
        ("p_value", stats.PermutationMethod()),
        ("ordinary_p_value", "asymptotic"),
    ):
        theirs = stats.mannwhitneyu(b, a, False, "greater", method=method).pvalue
        assert found.estimate[metric, "b"] == pytest.approx(theirs)


def test_censored_data_by_the_log_rank_test():
    times, events = np.array([3, 9, 4, 12, 4, 7, 2, 15]), np.array([1, 1, 1, 0, 0, 1, 1, 1], bool)

    def test(on_b):
        samples = (stats.CensoredData.right_censored(times[m], ~events[m]) for m in (~on_b, on_b))
        return stats.logrank(*samples)

    observed = test(np.arange(8) % 2 == 1)
    splits = [test(np.isin(range(8), b)).statistic for b in itertools.combinations(range(8), 4)]
    data = pd.DataFrame({"arm": list("abababab"), "time": times, "event": events * 1})
    found = rows(ptw.analyze(data, design=design("complete"), conditional=True)).estimate
    assert found["ordinary_p_value", "b"] == pytest.approx(observed.pvalue)
    assert found["p_value", "b"] == pytest.approx(
        2 * np.mean(np.array(splits) >= observed.statistic - 1e-9)
    )


def test_recorded_times_decide_what_the_rule_knew():
    data = trial("aaa", [1, 0, 1], start=[1, 2, 3], end=[2.5, 9, 3])
    keys = design(
        "zelen", treatments={"names": ["a", "b"]}, delay={"distribution": "uniform", "mean": 2}
    )
    with pytest.raises(ptw.InputError, match="--enrolled and --responded"):
        ptw.analyze(data, design=keys)
    found = rows(ptw.analyze(data, design=keys, enrolled="start", responded="end"))
    assert found.estimate["next_allocation", "b"] == 1  # the failure came last
    with pytest.raises(ptw.InputError, match="patient 3, only 'b'"):
        ptw.analyze(data.assign(end=[2.5, 2.75, 3]), design=keys, enrolled="start", responded="end")


def test_minimization_needs_the_next_patients_levels():
    keys = design("minimization", covariate=[{"name": "sex", "levels": ["F", "M"]}])
    data = trial("abb", [1, 0, 1], sex=list("FMM"))
    assert "next_allocation" not in set(ptw.analyze(data, design=keys).metric)
    for level, chance in (("F", 0.2), ("M", 0.8)):
        found = rows(ptw.analyze(data, design=keys, next_levels={"sex": level}))
        assert found.estimate["next_allocation", "a"] == pytest.approx(chance)


def test_continuing_a_block_design_is_the_beta_binomial_prediction():
    data = trial("abba" * 4, [0, 1, 1, 0, 1, 1, 0, 0, 0, 1, 1, 1, 0, 1, None, None])
    by_formula = rows(ptw.analyze(data, future=6)).estimate["predictive", "b"]
    keys = design("block", patients=28, replications=40_000)
    continued = rows(ptw.analyze(data, design=keys)).loc["predictive", "b"]
    assert 0.3 < by_formula < 0.95 and close((continued.estimate, continued.mcse), by_formula)


def test_a_stopping_rule_is_replayed():
    data = trial("ab" * 15, [0, 1] * 15)
    looks = {"looks": [0.5], "rule": "spending"}
    keys = design("complete", patients=40, stopping=looks, analysis={"test": "randomization"})
    with pytest.warns(UserWarning, match="10 more patients were enrolled"):
        assert rows(ptw.analyze(data, design=keys)).estimate["boundary_crossed", "b"] == 20
    found = ptw.analyze(data, design=design("complete", stopping={"rule": "urn", "balls": 5}))
    assert "ends the trial after patient 5, in favor of b" in " ".join(found.attrs["notes"])
    assert "p_value" not in set(found.metric)


def test_extreme_counts_stay_finite():
    found = ptw.analyze(counts=[(0, 20_000), (20_000, 20_000), (0, 0)])
    assert all(map(math.isfinite, found.estimate))
    assert rows(found).estimate["prob_best"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--counts", "5/3"], "successes/patients"),
        (["--level", "95"], "for 95%, write 0.95"),
        (["--prior", "0,1"], "--prior: 0.0 is out of range"),
        (["--prior", "t3=1,1"], "there is no 't3'"),
        (["--control", "x"], "no arm"),
        (["--joint", "t1 is small"], "--joint: cannot read"),
        (["--future", "1,2,3"], "--future"),
        (["--arm", "group"], "--arm: needs a file"),
        (["--resamples", "99"], "--resamples: needs the trial's design"),
        (["--alternative", "less"], "needs --design"),
        (["--threshold", "0.9"], "--threshold: is for prediction"),
        (["--out", "x"], "--report"),
        (["trial.csv"], "either a data file"),
    ],
)
def test_an_option_is_honored_or_refused(cli, flags, words):
    assert words in cli("analyze", *WORKED, *flags, status=2).err


def test_with_three_arms_the_randomization_test_says_which_null_it_tests():
    with pytest.warns(UserWarning, match="only if all arms are alike"):
        ptw.analyze(trial("abcabc", [0, 1, 1, 0, 1, 0]), design=design("complete"))
    with pytest.warns(UserWarning, match="only if all arms are alike"):
        keys = scenario(success=(0.5, 0.5, 0.9), analysis={"test": "randomization"})
        ptw.simulate(keys, replications=5)


def test_states_with_equal_sums_but_other_spreads_do_not_merge():
    options = {"design": design("dbcd"), "alternative": "greater"}
    data = trial("abbaba", [4, 1, 6, 3, 7, 6])
    exactly = rows(ptw.analyze(data, **options)).estimate["p_value", "b"]
    sampled = rows(ptw.analyze(data, resamples=20_000, **options)).loc["p_value", "b"]
    assert exactly == pytest.approx(0.5) and close((sampled.estimate, sampled.mcse), exactly)


BAYES = {"test": "bayes", "alternative": "greater", "threshold": 0.99}
PREDICTIVE = {"rule": "predictive", "looks": [8], "futility": 0.001, "threshold": 0.9}


@pytest.mark.parametrize(
    ("keys", "threshold"),
    [
        ({"stopping": {"rule": "posterior", "looks": [8], "success": 0.999}}, 0.999),
        ({"stopping": PREDICTIVE}, 0.9),
        ({"stopping": PREDICTIVE, "analysis": BAYES}, 0.99),
    ],
)
def test_success_in_the_end_is_what_the_design_says(keys, threshold):
    data = trial("ab" * 6, [0, 1, 1, 1, 0, 0, 0, 1, 1, 1, 0, 1])
    expected = rows(ptw.analyze(data, future=10, threshold=threshold)).estimate["predictive", "b"]
    found = rows(ptw.analyze(data, design=design("block", patients=32, **keys)))
    assert close(tuple(found.loc["predictive", "b"][["estimate", "mcse"]]), expected)


def test_a_test_toward_less_gets_no_prediction_of_better():
    data, keys = trial("abab", [0, 1, 1, 1]), design("complete", patients=20)
    keys["analysis"] = BAYES | {"alternative": "less"}
    assert "predictive" not in set(ptw.analyze(data, design=keys).metric)
    with pytest.raises(ptw.InputError, match="--future"):
        ptw.analyze(data, design=keys, future=5)


def test_doubtful_rows_are_warned_of():
    data = trial("a" * 10 + "b" * 10, [0, 1] * 10)
    with pytest.warns(UserWarning) as said:
        ptw.analyze(data, design=design("rpw", patients=15))
    assert all(words in str([w.message for w in said]) for words in ("sorted by arm", "gives 15"))


def test_python_arguments_as_people_pass_them():
    data = trial("abab", [0, 1, 1, 1])
    ptw.analyze(data, design=design("complete"), seed=np.int64(1), conditional=np.True_)
    assert ptw.simulate(scenario(), seed=np.int64(3), replications=np.int32(5)).attrs["seed"] == 3
    for call, words in (
        (lambda: ptw.analyze(data, sucess_value=1), "did you mean 'success_value'"),
        (lambda: ptw.analyze([(17, 31), (56, 69)]), "counts="),
        (lambda: ptw.analyze(data, prior=1), "prior"),
        (lambda: ptw.analyze(data, report=True), "out"),
        (lambda: ptw.simulate(scenario(), plugins="none.py"), "none.py: no such file"),
        (lambda: ptw.simulate(["a.toml", "b.toml"]), "one file"),
    ):
        with pytest.raises(ptw.InputError, match=words):
            call()
