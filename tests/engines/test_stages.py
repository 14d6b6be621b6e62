"""Designs in stages: every rule as a stage's, and each way in which a stage can end."""

import numpy as np
import pytest
from support import assert_agree, close, design_for, exact, simulated, watched

from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.engines.single import single_trial
from ptw.errors import InputError
from ptw.rules.table import RULES

pytestmark = pytest.mark.filterwarnings("ignore:.*floor. does nothing")

every_rule = pytest.mark.parametrize("rule", RULES)
every_later_rule = pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "two-stage"])

SEX = [{"name": "sex", "levels": ["F", "M"]}]
#: A stage that gives every patient the first arm, and one that gives them all the second.
FIRST = {"rule": "complete", "weights": [1, 0]}
SECOND = {"rule": "complete", "weights": [0, 1]}


def trial(design, patients=12, **keys):
    design = {"stage": design} if isinstance(design, list) else design
    return (
        {"patients": patients, "seed": 1, "treatments": {"risk": [0.6, 0.3]}}
        | keys
        | {"design": design}
    )


def only_scenario(keys):
    (scenario,) = open_study(keys).scenarios
    return scenario


def arms_given(keys, numbers=range(60)):
    """Return each patient's arm (patients, trials), or −1 once a trial is over."""
    arms = np.full((keys["patients"], numbers.stop), -1)
    rows = iter(arms)
    watched(
        only_scenario(keys), numbers, lambda at, _, arm, __: next(rows).put(at.astype(int), arm)
    )
    return arms[:, numbers.start :]


@every_rule
def test_one_stage_gives_the_plain_designs_figures(rule):
    design = {"rule": rule, "floor": 0.1} | design_for(rule, 12)
    staged, plain = (simulated(trial(one, delay=1, analysis={}), 300) for one in ([design], design))
    assert staged == plain


@every_later_rule
@pytest.mark.parametrize("until", [{"patients": 4}, {"responses": 4}])
def test_a_burn_in_is_a_first_stage(rule, until):
    # After a burn-in, blocks make up for what a floor has done in earlier blocks.
    design = {"rule": rule, "floor": 0 if rule == "block" else 0.1}
    stages = [{"rule": "block", "size": 4, "until": until}, design]
    spelled = design | {"burn_in": 4}
    assert (arms_given(trial(stages)) == arms_given(trial(spelled))).all()


def moving(rule):
    """Return stages that each trial leaves at a patient of its own."""
    first = {"rule": "block", "size": 2, "until": {"events": 1}}
    return [first, {"rule": rule, "length": 3}, {"rule": "block", "size": 2}]


@every_later_rule
def test_simulation_and_enumeration_agree(rule):
    keys = trial(moving(rule), 7, delay=1)
    assert_agree(simulated(keys, 10_000), exact(keys), 10_000)


@every_later_rule
def test_a_trial_is_the_same_alone_as_among_trials_in_other_stages(rule):
    keys = trial(moving(rule))
    together = arms_given(keys, range(4))
    for number in range(4):
        assert (arms_given(keys, range(number, number + 1))[:, 0] == together[:, number]).all()


@pytest.mark.parametrize(
    ("end", "patients"),
    [
        ({"until": {"patients": 5}}, 5),
        ({"length": 4, "until": {"patients": 5}}, 4),
        ({"until": {"responses": 3}}, 5),
        ({"until": {"time": 3}}, 6),
        ({"until": {"time": 0.1}}, 0),
        ({"until": {"time": 3, "responses": 2}}, 4),
    ],
)
def test_a_stage_ends_with_the_patient_that_its_keys_say(end, patients):
    delay = {"distribution": "fixed", "mean": 1}
    arms = arms_given(trial([FIRST | end, SECOND], accrual={"rate": 2}, delay=delay))
    assert (arms[:patients] == 0).all() and (arms[patients:] == 1).all()


def test_a_stage_that_waits_for_events_lasts_a_negative_binomial_time():
    found = exact(trial([FIRST | {"until": {"events": 2}}, SECOND], 40))
    assert found["allocation", "t1"] * 40 == pytest.approx(2 / 0.6)


def test_each_arm_waits_for_the_slowest_arm():
    stages = [{"rule": "complete", "until": {"patients": 1, "each_arm": True}}, SECOND]
    # The first arm has one patient, or if it comes first, a run whose mean length is 2.
    assert exact(trial(stages, 40))["allocation", "t1"] * 40 == pytest.approx(1.5)


def test_a_stage_ends_by_the_clock_under_poisson_accrual():
    stages = [FIRST | {"until": {"time": 3}}, SECOND]
    found = simulated(trial(stages, 40, accrual={"rate": 2, "process": "poisson"}), 4_000)
    assert close(found["allocation", "t1"], 6 / 40)


def test_a_stage_of_survival_ends_at_its_events():
    stages = [FIRST | {"until": {"events": 5}}, SECOND]
    keys = trial(stages, 60, treatments={"median": [6, 9]}, follow_up=100)
    for number in range(3):
        one = single_trial(only_scenario(keys), number)
        fifth_event = np.sort(one.enrolled + one.response)[4]
        assert (one.arm == (one.enrolled > fifth_event)).all()


def test_the_last_stages_length_ends_the_trial():
    stages = [FIRST | {"until": {"events": 1}}, SECOND | {"length": 3}]
    found = exact(trial(stages, 40))
    assert found["patients", "t2"] == pytest.approx(3)
    assert found["sample_size", ""] == pytest.approx(3 + 1 / 0.6)


def test_the_patient_who_ends_the_last_stage_brings_no_interim_look():
    noting = {"when": "best", "above": 0, "then": "note", "name": "seen", "at": "interim"}
    stages = [FIRST | {"until": {"events": 1}}, SECOND | {"length": 3}]
    found = exact(trial(stages, stopping={"looks": [4], "decision": [noting]}))
    assert found["decision.seen", ""] == pytest.approx(0.4)


@pytest.mark.parametrize("blocks", [{"size": 4}, {"sizes": [2, 4]}])
def test_each_stage_starts_a_fresh_block(blocks):
    uneven = {"rule": "block", "weights": [2, 1], "sizes": [3, 6], "until": {"events": 2}}
    keys = trial([uneven, {"rule": "block", "length": 40} | blocks], 80)
    for arms in arms_given(keys).T:
        lead = np.cumsum(2 * arms[arms >= 0][-40:] - 1)
        assert abs(lead).max() <= 2 and 0 in (lead[1], lead[3])


def test_a_first_stage_may_have_weights_and_strata():
    first = {"rule": "block", "weights": [2, 1], "size": 3, "stratify": "sex", "length": 30}
    scenario = only_scenario(trial([first, {"rule": "thompson"}], 40, covariate=SEX))
    one = single_trial(scenario, 0)
    for level in range(2):
        arms = one.arm[:30][one.levels[:30, 0] == level]
        assert (arms[: len(arms) // 3 * 3].reshape(-1, 3).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    "world",
    [
        {"delay": 2, "dropout": 0.2},
        {"treatments": {"mean": [0, 1], "sd": 1}},
        {"treatments": {"median": [4, 9]}, "follow_up": 5},
        {"treatments": {"risk": [0.6, 0.4, 0.3], "opens": {"t3": 12}}},
    ],
)
@pytest.mark.parametrize("keys", [{}, {"update_every": 3}, {"stratify": "sex"}])
def test_a_later_rule_sees_all_earlier_data(world, keys):
    rule = {"rule": "thompson", "late_burn_in": 2} if "t3" in str(world) else {"rule": "thompson"}
    first = {"rule": "block", "size": 10, "until": {"patients": 5, "each_arm": True}}
    staged = trial([first, rule | keys], 20, covariate=SEX, **world)
    spelled = trial(rule | keys | {"burn_in": 10}, 20, covariate=SEX, **world)
    assert (arms_given(staged) == arms_given(spelled)).all()


def test_a_stage_sets_its_probabilities_as_it_begins_and_then_at_each_look():
    stages = [
        {"rule": "block", "until": {"events": 3}},
        {"rule": "thompson", "update_every": "look"},
    ]
    keys = trial(stages, 30, stopping={"looks": [20]})
    one = single_trial(only_scenario(keys), 0)
    began = np.flatnonzero(one.response == 0)[2] + 1
    for start, end in ((began, 20), (20, 30)):
        arms, successes = one.arm[:start], one.response[:start]
        a, b = (1 + np.bincount(arms, weights, 2) for weights in (successes, 1 - successes))
        draws = np.random.default_rng(1).beta(a, b, (100_000, 2))
        assert one.probabilities[start:end, 1] == pytest.approx(draws.argmax(1).mean(), abs=0.007)


def test_a_key_of_a_stage_can_be_swept():
    study = open_study(trial([FIRST | {"until": {"patients": [3, 6]}}, SECOND]))
    assert study.swept == ("stage.1.until.patients",)
    assert [one.name for one in study.scenarios] == ["complete then complete"] * 2
    for scenario in study.scenarios:
        patients = scenario.value("stage.1.until.patients")
        assert simulate_trials(scenario, range(1)).assigned[0, 0] == patients


def test_a_warning_names_the_stage_that_it_is_about():
    held = {"rule": "block", "update_every": 3, "length": 4}
    keys = trial([held, {"rule": "rpw", "gfu": 3, "length": 4}])
    found = {warning.partition(":")[0] for warning in open_study(keys).warnings}
    assert found == {"design.stage.1.update_every", "design.stage.2.gfu", "patients"}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ([FIRST, SECOND], "stage.1.until: missing, so the next stage never begins"),
        ([FIRST | {"length": 12}, SECOND], "stage.1.length: leaves none of the 12 patients"),
        ([FIRST | {"length": 13}], "stage.1.length: is more than the trial's 12"),
        (
            [FIRST | {"length": 5}, SECOND | {"until": {"patients": 5}}, FIRST],
            "stage.2.until.patients: counts the whole trial's patients",
        ),
        ([FIRST | {"until": {"time": 2, "each_arm": True}}, SECOND], "each_arm: needs a count"),
        ([FIRST | {"length": 2}, {"rule": "block", "size": 3}], "stage.2.size: cannot be shared"),
        ([FIRST | {"length": 2}, {"rule": "rpw", "cap": 0.3}], "stage.2.cap: is below"),
        ([FIRST | {"burn_in": 2}], "stage.1.burn_in: is short for a first stage"),
        ([FIRST | {"power": 2}], "stage.1.power: complete does not take it"),
        ([FIRST | {"lenght": 2}], "did you mean 'length'"),
        ([{"length": 2}], "stage.1.rule: missing"),
        ([], "design.stage: must list tables"),
        ({"stage": [FIRST], "cap": 0.8}, "design.cap: with stages, each has its own"),
    ],
)
def test_stages_that_cannot_be_honored_are_refused(design, message):
    with pytest.raises(InputError, match=message):
        open_study(trial(design))
