"""Decisions that end a stage or enrolment, and looks that take effect after a lag."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import assert_agree, close, exact, simulated

from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.engines.single import single_trial
from ptw.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OUTCOMES = {
    "binary": {"success": [0.3, 0.4, 0.7]},
    "normal": {"mean": [0, 0.1, 0.9], "sd": 1},
    "ordinal": {"categories": [0.4, 0.3, 0.3], "odds_ratio": [1, 1.2, 4]},
}
BLOCKS = {"rule": "block", "size": 2}
POISSON = {"rate": 2, "process": "poisson"}
ALWAYS = {"when": "best", "above": 0}


def trial(decisions, design=BLOCKS, patients=12, stopping=(), **keys):
    design = {"stage": design} if isinstance(design, list) else design
    stopping = dict(stopping or {"every": 4}) | {"decision": decisions}
    plan = {"patients": patients, "seed": 1, "treatments": {"success": [0.3, 0.6]}}
    return plan | {"design": design, "stopping": stopping} | keys


def only_scenario(keys):
    (scenario,) = open_study(keys).scenarios
    return scenario


def test_a_seamless_trial_matches_its_integral():
    """One of two treatments is kept at 30 patients, and goes on to stage two if its z is over 1."""
    decisions = [
        {"when": "z", "top": 1, "then": "keep", "look": 1},
        {"when": "z", "below": 1, "then": "futility", "stage": 1},
        {"when": "z", "above": 1, "then": "advance"},
    ]
    stages = [{"rule": "block", "size": 3}, {"rule": "block", "length": 20}]
    keys = trial(decisions, stages, 80, {"looks": [30]}, treatments={"mean": [0, 0, 0], "sd": 1})
    analysis = {"test": "wald", "known_sd": True, "alternative": "better", "critical": 1.5}
    found = simulated(keys | {"analysis": analysis}, 20_000)

    # The larger of two standard normals with a correlation of 1/2 is skew normal.
    larger = stats.skewnorm(3**-0.5)
    claims = larger.expect(lambda z: stats.norm.sf(1.5 * 2**0.5 - z), lb=1)
    assert close(found["stopped_futility", ""], larger.cdf(1))
    assert close(found["sample_size", ""], 30 + 20 * larger.sf(1))
    assert close(found["rejection_better", ""], claims)


def test_a_look_belongs_to_the_stage_of_its_last_patient():
    noting = [ALWAYS | {"then": "note", "stage": k, "look": 1, "name": f"in {k}"} for k in (1, 2)]
    found = exact(trial(noting, [BLOCKS | {"length": 4}, {"rule": "rpw"}], 8))
    assert (found["decision.in 1", ""], found["decision.in 2", ""]) == pytest.approx((1, 0))


def test_advance_ends_one_stage_at_a_look_and_does_nothing_in_the_last():
    stages = [{"rule": "complete", "weights": weights} for weights in ([1, 0], [0, 1], [1, 0])]
    twice = [ALWAYS | {"then": "advance"}, ALWAYS | {"then": "advance", "above": 0.001}]
    one = single_trial(only_scenario(trial(twice, stages, 9, {"every": 2})), 0)
    assert one.arm.tolist() == [0, 0, 1, 1, 0, 0, 0, 0, 0]


def goldilocks_by_hand(each, seen, most, rates, bound):
    """Return the chance of stopping enrolment at `each` patients an arm, and the power."""

    def wins(n):
        """Return, by the two arms' successes, whether the treatment is surely enough better."""
        grid = (np.arange(4000) + 0.5) / 4000
        posterior = stats.beta(1 + np.arange(n + 1)[:, None], 1 + n - np.arange(n + 1)[:, None])
        return posterior.cdf(grid) @ posterior.pdf(grid).T / len(grid) > 0.9

    def chance(so_far, n, laws):
        more = np.arange(n - seen + 1)
        first, second = (law.pmf(more) for law in laws)
        return first @ wins(n)[np.ix_(so_far[0] + more, so_far[1] + more)] @ second

    stops = power = 0.0
    for so_far in product(range(seen + 1), repeat=2):
        weight = stats.binom.pmf(so_far, seen, rates).prod()
        predictive = [stats.betabinom(each - seen, 1 + x, 1 + seen - x) for x in so_far]
        enough = chance(so_far, each, predictive) >= bound
        n = each if enough else most
        stops += weight * enough
        power += weight * chance(so_far, n, [stats.binom(n - seen, rate) for rate in rates])
    return stops, power


def test_stop_enrolment_predicts_for_those_enrolled_and_leaves_the_verdict_to_the_end():
    decisions = [{"when": "predictive", "above": 0.7, "then": "stop-enrolment", "name": "enough"}]
    analysis = {"test": "bayes", "alternative": "better", "threshold": 0.9, "prior": [1, 1]}
    keys = trial(decisions, patients=20, stopping={"looks": [12]}, delay=4, analysis=analysis)
    stops, power = goldilocks_by_hand(6, 4, 10, (0.3, 0.6), 0.7)
    found = exact(keys)
    assert found["decision.enough", ""] == pytest.approx(stops)
    assert found["sample_size", ""] == pytest.approx(20 - 8 * stops)
    assert found["rejection_better", ""] == pytest.approx(power)
    assert_agree(simulated(keys, 10_000), found, 10_000)


@pytest.mark.parametrize("clock", ["patients", "responses", "time"])
def test_nothing_is_decided_between_the_end_of_enrolment_and_the_last_look(clock):
    decisions = [
        ALWAYS | {"then": "stop-enrolment"},
        ALWAYS | {"then": "futility", "at": "interim"},
        ALWAYS | {"then": "note", "at": "final", "name": "end"},
    ]
    found = exact(trial(decisions, stopping={"every": 2, "clock": clock}, delay=3))
    assert found["sample_size", ""] == pytest.approx(5 if clock == "responses" else 2)
    assert found["stopped_futility", ""] == 0 and found["decision.end", ""] == pytest.approx(1)


@pytest.mark.parametrize("treatments", [{"mean": [0, 0.1], "sd": 1}, {"median": [4, 8]}])
def test_a_sampled_prediction_for_the_enrolled_is_that_of_a_trial_with_no_more(treatments):
    """A look by time comes after the smaller trial's last patient, and before the next would."""
    late = {"delay": 8, "analysis": {}}
    if "median" in treatments:
        late = {"follow_up": 20, "analysis": {"test": "log-rank"}}
    stopping = {"looks": [30.5], "clock": "time"}

    def reading(then, patients):
        decisions = [{"when": "predictive", "above": 0.99, "then": then}]
        keys = trial(decisions, BLOCKS, patients, stopping, treatments=treatments)
        (found,) = single_trial(only_scenario(keys | late), 0).looks[0].readings
        return found.values[1, 0], found.errors[1, 0]

    assert close(reading("stop-enrolment", 90), *reading("note", 30))
    assert not close(reading("note", 90), *reading("note", 30))


def test_a_prediction_runs_to_the_end_of_the_last_stage():
    def prediction(design, patients):
        decisions = [{"when": "predictive", "below": 0.01, "then": "note"}]
        keys = trial(decisions, design, patients, {"looks": [10]}, analysis={})
        return single_trial(only_scenario(keys), 0).looks[0].readings[0].values[1, 0]

    stages = [BLOCKS | {"length": 4}, BLOCKS | {"length": 16}]
    assert prediction(stages, 60) == prediction(BLOCKS, 20) != prediction(BLOCKS, 60)


def test_survival_follows_up_from_the_last_patient_once_enrolment_stops():
    keys = trial([ALWAYS | {"then": "stop-enrolment"}], patients=40, stopping={"looks": [20]})
    keys["stopping"]["prior"] = [1, 1]
    found = simulated(keys | {"treatments": {"median": [4, 8]}, "follow_up": 6}, 20)
    assert (found["sample_size", ""][0], found["duration", ""][0]) == (20, 26)


LAGGED = [
    {"when": "better", "above": 0.97, "then": "success"},
    {"when": "best", "below": 0.05, "then": "drop", "at": "interim"},
    {"when": "best", "below": 0.15, "then": "suspend"},
]


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("lag", [5, 25])
@pytest.mark.parametrize("rule", [{"rule": "thompson", "update_every": "look"}, {"rule": "block"}])
def test_a_lag_acts_as_later_looks_would_on_delayed_responses(outcome, lag, rule):
    """With the longer lag, three looks are awaited at once."""
    keys = {"treatments": OUTCOMES[outcome], "dropout": 0.1}
    looks = np.array([20, 30, 40])
    lagged = trial(LAGGED, rule, 70, {"looks": looks.tolist(), "lag": lag}, **keys)
    delayed = trial(LAGGED, rule, 70, {"looks": (looks + lag).tolist()}, delay=lag, **keys)
    ours, theirs = simulated(lagged, 300), simulated(delayed, 300)
    assert ours["reversed", ""][0] > 0 and ours["dropped", "t2"][0] > 0
    for figure in ours.keys() - {("duration", "")}:
        assert ours[figure] == pytest.approx(theirs[figure], nan_ok=True), figure


def test_a_shared_model_serves_stages_and_lagged_looks():
    keys = {"treatments": OUTCOMES["binary"], "model": {"arms": "exchangeable"}}
    rule = {"rule": "thompson", "update_every": "look"}
    stages = [{"rule": "complete", "until": {"responses": 20}}, rule]
    lagged = trial(LAGGED[:1], rule, 50, {"looks": [20, 30], "lag": 5}, **keys)
    delayed = trial(LAGGED[:1], rule, 50, {"looks": [25, 35]}, delay=5, **keys)
    staged = trial(LAGGED[:1], stages, 50, {"looks": [25, 35]}, delay=5, **keys)
    first, *others = (simulated(one, 100)["allocation", "t3"] for one in (lagged, delayed, staged))
    assert first[0] > 0.4 and others == [pytest.approx(first)] * 2


def test_a_lag_in_which_nobody_comes_changes_nothing_in_any_subgroup():
    decisions = [{"when": "better", "by": "sex", "below": 0.3, "then": "drop"}]
    rule = {"rule": "thompson", "update_every": "look", "stratify": "sex"}
    keys = {"treatments": OUTCOMES["binary"], "covariate": [{"name": "sex", "levels": ["F", "M"]}]}
    lagged, plain = (
        simulated(trial(decisions, rule, 40, {"looks": [20, 30]} | lag, **keys), 200)
        for lag in ({"lag": 0.1}, {})
    )
    assert lagged["allocation", "t3"] == pytest.approx(plain["allocation", "t3"])


def test_simulation_and_enumeration_agree_under_a_lag():
    decisions = [
        {"when": "better", "above": 0.8, "then": "advance"},
        {"when": "better", "above": 0.9, "then": "stop-enrolment"},
        {"when": "better", "below": 0.3, "then": "futility"},
    ]
    stages = [{"rule": "rpw", "update_every": "look"}, {"rule": "thompson"}]
    stopping = {"every": 1, "clock": "events", "lag": 2}
    keys = trial(decisions, stages, 7, stopping, treatments={"risk": [0.6, 0.3]})
    assert_agree(simulated(keys, 10_000), exact(keys), 10_000)


def test_under_poisson_accrual_the_overrun_is_the_rate_times_the_lag():
    keys = trial([ALWAYS | {"then": "futility"}], BLOCKS, 60, {"looks": [10], "lag": 4})
    assert close(simulated(keys | {"accrual": POISSON}, 4_000)["sample_size", ""], 10 + 2 * 4)


RANDOM = {"distribution": "exponential", "mean": 4}


@pytest.mark.parametrize("power", [1, "n/2N"])
@pytest.mark.parametrize(
    "world",
    [
        {"treatments": {"median": [2, 3, 6]}, "events": 25},
        {"treatments": {"risk": [0.7, 0.5, 0.3]}, "delay": RANDOM, "dropout": 0.1},
    ],
)
def test_a_lagged_trial_is_the_same_alone_as_in_a_batch(world, power):
    stopping = {"every": 4, "clock": "events", "lag": 3, "prior": [1, 1]}
    rule = {"rule": "thompson", "update_every": "look", "prior": [1, 1], "power": power}
    scenario = only_scenario(trial(LAGGED, rule, 40, stopping, accrual=POISSON, **world))
    batch = simulate_trials(scenario, range(8))
    for place, number in enumerate(batch.number.tolist()):
        alone = simulate_trials(scenario, range(number, number + 1))
        assert (alone.assigned[:, 0] == batch.assigned[:, place]).all()
        assert (alone.counts.total[:, 0] == batch.counts.total[:, place]).all()


def test_a_lagged_stop_ends_a_survival_trial_when_it_takes_effect():
    stopping = {"looks": [10], "lag": 4.5, "prior": [1, 1]}
    keys = trial([ALWAYS | {"then": "futility"}], BLOCKS, 40, stopping, follow_up=6)
    found = simulated(keys | {"treatments": {"hazard": [0.2, 0.2]}}, 2_000)
    assert (found["sample_size", ""][0], found["duration", ""][0]) == (14, 14.5)
    assert close(found["events", ""], -np.expm1(-0.2 * (14.5 - np.arange(1, 15))).sum())


def test_an_arm_that_opens_during_the_lag_is_not_judged():
    treatments = {"success": [0.5, 0.5, 0.5], "opens": {"t3": 6}}
    keys = trial([ALWAYS | {"then": "drop", "at": "interim"}], {"rule": "block"}, 12)
    keys["stopping"] |= {"every": 20, "first": 4, "lag": 4}
    found = simulated(keys | {"treatments": treatments}, 50)
    assert [found["dropped", arm][0] for arm in ("t2", "t3")] == [1, 0]
    assert found["sample_size", ""][0] == 12


TWO_STAGES = [BLOCKS | {"length": 4}, BLOCKS]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (trial([ALWAYS | {"then": "advance"}]), "then: needs a design with two stages"),
        (trial([ALWAYS | {"then": "note", "stage": 3}], TWO_STAGES), "the design has 2 stages"),
        (trial([ALWAYS | {"then": "advance", "stage": 2}], TWO_STAGES), "stage: is the last"),
        (
            trial([ALWAYS | {"then": "advance", "stage": 1}], [BLOCKS] * 3),
            "stage.2.until: missing",
        ),
        (trial([ALWAYS | {"then": "stop-enrolment", "at": "final"}]), "nothing left to act on"),
        (trial([ALWAYS | {"then": "note"}], stopping={"lag": 2}), "lag: there are no interim"),
    ],
)
def test_what_cannot_be_honored_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        open_study(keys)
