"""Binary truths that are given as ratios to the control."""

import pytest
from support import exact, scenario, write

import ptw
from ptw.errors import InputError

TEST = {"test": "score", "alternative": "better", "alpha": 0.1}


def trial(treatments, **keys):
    return scenario("complete", 10, None, treatments=treatments, analysis=TEST, **keys)


@pytest.mark.parametrize(
    ("ratios", "chances"),
    [
        ({"risk": 0.5, "odds_ratio": [1, 0.25]}, {"risk": [0.5, 0.2]}),
        ({"success": 0.2, "odds_ratio": [1, 4]}, {"success": [0.2, 0.5]}),
        ({"risk": 0.3, "risk_ratio": [1, 0.7]}, {"risk": [0.3, 0.21]}),
        (
            {"names": ["a", "b"], "control": "b", "success": 0.4, "risk_ratio": {"a": 2}},
            {"names": ["a", "b"], "control": "b", "success": [0.8, 0.4]},
        ),
    ],
)
def test_a_ratio_gives_the_figures_of_the_chances_that_it_implies(ratios, chances):
    assert exact(trial(ratios)) == exact(trial(chances))


def test_a_list_sweeps_the_control_beside_a_sweep_of_ratios():
    frame = ptw.exact(trial({"risk": [0.2, 0.5], "odds_ratio": [[1, 1], [1, 0.25]]}), workers=1)
    failures = frame[frame.metric == "failures"]
    assert failures.risk.astype(float).tolist() == [0.2, 0.2, 0.5, 0.5]
    assert failures.estimate.tolist() == pytest.approx([2, 1 + 5 / 17, 5, 3.5])


def test_a_plan_takes_its_null_from_the_sweep_and_writes_a_file_that_runs(cli):
    ratios = trial({"risk": 0.5, "odds_ratio": [[1, 1], [1, 0.25]]}, plan={"power": 0.6})
    chances = trial({"risk": [[0.5, 0.5], [0.5, 0.2]]}, plan={"power": 0.6})
    by_ratio = ptw.plan(ratios, out="plan", workers=1)
    figures = ["patients", "power", "type_i_error"]
    assert by_ratio[figures].equals(ptw.plan(chances, workers=1)[figures])
    cli("exact", "plan/planned.toml", "--workers", 1)
    assert "odds ratios 1 on t1 and 0.25 on t2" in " ".join(
        cli("explain", write(ratios)).out.split()
    )


@pytest.mark.parametrize(
    ("treatments", "message"),
    [
        ({"odds_ratio": [1, 2]}, "needs the control's success, risk or categories"),
        ({"risk": 0.3}, "a value for each treatment"),
        ({"risk": 0.3, "odds_ratio": [2, 1]}, "is against the control, t1; give that 1"),
        ({"risk": 0.5, "risk_ratio": [1, 3]}, "takes a risk of 0.5 past 1; use at most 2"),
        ({"risk": 0.3, "risk_ratio": [1, 2], "odds_ratio": [1, 2]}, "keep one"),
        ({"risk": {"distribution": "beta"}, "odds_ratio": [1, 2]}, "the control's alone"),
        ({"risk": 1.3, "odds_ratio": [1, 2]}, "treatments.risk: "),
        ({"risk": 0.3, "odds_ratio": [1, 0]}, "treatments.odds_ratio"),
        ({"mean": [0, 1], "odds_ratio": [1, 2]}, "only binary or ordinal"),
    ],
)
def test_a_ratio_that_gives_no_truth_is_refused(treatments, message):
    with pytest.raises(InputError, match=message):
        ptw.exact(trial(treatments))


@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio"])
def test_a_plan_gives_the_detectable_effect_as_the_ratio_of_the_file(key):
    def planned(treatments):
        return ptw.plan(trial(treatments), find="effect", power=0.5, workers=1).iloc[0]

    risk = planned({"risk": [0.6, 0.6]})["risk.t2"]
    ratio = risk / 0.6 * (0.4 / (1 - risk) if key == "odds_ratio" else 1)
    assert planned({"risk": 0.6, key: [1, 1]})[f"{key}.t2"] == pytest.approx(ratio, rel=1e-5)
