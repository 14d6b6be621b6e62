"""A `keep` with a second condition, and a prediction as a second condition."""

import pytest
from scipy import stats
from support import assert_agree, close, exact, scenario, simulated

from ptw.commands.studies import open_study
from ptw.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SCORE = {"test": "score", "alternative": "better"}
LIKELY = {"when": "predictive", "above": 0.8}
KEEP_BEST = {"when": "best", "among": "treatments", "top": 1, "then": "keep"}
ALWAYS = {"when": "better", "above": 0}


def binary(decisions, success=(0.3, 0.45, 0.6), patients=60, looks=(18, 36), **keys):
    stopping = {"looks": list(looks), "decision": decisions}
    return scenario("block", patients, success, analysis=SCORE, stopping=stopping) | keys


@pytest.mark.parametrize("top", [1, 2])
def test_treatments_are_kept_only_if_all_of_them_meet_the_condition(top):
    """Three null z's have correlations of a half, and the condition is that `top` are over 0.5."""
    keep = {"when": "z", "top": top, "then": "keep", "look": 1, "and": {"when": "z", "above": 0.5}}
    keys = scenario(
        "block", 48, None, {"size": 4}, treatments={"mean": [0] * 4},
        analysis={"known_sd": True}, stopping={"looks": [24], "decision": keep},
    )  # fmt: skip
    found = simulated(keys, 10_000)

    def given_control(z):
        over = stats.norm.sf(0.5 * 2**0.5 + z)
        return stats.binom.sf(top - 1, 3, over)

    acts = stats.norm.expect(given_control)
    for arm in ("t2", "t3", "t4"):
        assert close(found["dropped", arm], acts * (3 - top) / 3)


@pytest.mark.parametrize(
    ("action", "bound", "analysis"),
    [
        ({"then": "drop"}, {"below": 0.2}, SCORE),
        ({"then": "stop-enrolment"}, {"above": 0.7}, SCORE),
        ({"then": "futility", "only": "best"}, {"below": 0.5}, SCORE | {"adjust": "holm"}),
        ({"then": "drop"}, {"below": 0.2, "remaining": "current"}, SCORE),
    ],
)
def test_a_prediction_is_the_same_as_a_first_or_a_second_condition(action, bound, analysis):
    prediction = {"when": "predictive"} | bound
    first, second = (
        simulated(binary([decision], delay=4, analysis=analysis), 150)
        for decision in (prediction | action, ALWAYS | action | {"and": prediction})
    )
    assert first == second
    assert first["sample_size", ""][0] < 60


def test_a_dose_is_chosen_at_the_look_that_ends_its_stage():
    decisions = [LIKELY | {"only": "best", "then": "advance"}, KEEP_BEST | {"and": LIKELY}]
    stages = {"stage": [{"rule": "block", "size": 3}, {"rule": "complete"}]}
    keys = binary(decisions, patients=12, looks=(6, 9), design=stages)
    keys["analysis"] = SCORE | {"alpha": 0.2}
    truth = exact(keys)
    dropped = truth["dropped", "t2"] + truth["dropped", "t3"]
    assert 0.05 < dropped < 0.95
    assert dropped == pytest.approx(truth["reached_stage.2", ""])
    assert_agree(simulated(keys, 3000), truth, 3000)


def test_the_condition_and_its_prediction_are_explained():
    (one,) = open_study(binary([KEEP_BEST | {"and": LIKELY}])).scenarios
    words = " ".join(one.stopping.lines())
    assert "At each interim look" in words
    assert "only if its predictive probability of success at the end is at least 0.8" in words
    assert "The prediction assigns" in words


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"at": "final"}, {}, "nothing is left to predict"),
        ({"and": LIKELY | {"of": "win"}}, {}, r"decision\.1\.and\.of: no decision called"),
        ({"by": "sex"}, {"covariate": {"name": "sex", "levels": ["F", "M"]}}, r"1\.and\.when"),
        ({}, {"model": {"arms": "exchangeable"}}, "cannot give a predictive probability"),
    ],
)
def test_a_second_prediction_is_refused_where_a_first_is(changes, keys, message):
    with pytest.raises(InputError, match=message):
        open_study(binary([KEEP_BEST | {"and": LIKELY} | changes], **keys))
