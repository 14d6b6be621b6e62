"""Decisions and allocation by domain."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import Follower, close, scenario, simulated

from ptw.commands.studies import open_study
from ptw.engines.routes import Route, choose_route
from ptw.engines.simulate import simulate_trials
from ptw.errors import InputError
from ptw.parts.trials import NUMBER
from ptw.stopping.decision_state import DECISION_STATE
from ptw.stopping.scopes import has_ended

DOMAINS = {"antiviral": ["none", "A", "B"], "steroid": ["none", "dex"]}
#: The keys of each outcome but for its effects, the key of those, a benefit, and no effect.
OUTCOMES = [
    ({"risk": 0.4}, "odds_ratio", 0.3, 1, {}),
    ({"mean": 0}, "difference", 0.8, 0, {}),
    ({"categories": [0.3, 0.4, 0.3]}, "odds_ratio", 3, 1, {}),
    ({"median": 20}, "hazard_ratio", 0.4, 1, {"follow_up": 30}),
]
DECISIONS = [
    {"when": "better", "above": 0.9, "then": "promote"},
    {"when": "better", "above": 0.95, "then": "graduate"},
    {"when": "best", "above": 0.9, "then": "success"},
    {"when": "best", "below": 0.15, "then": "drop"},
    {"when": "better", "below": 0.3, "then": "suspend"},
    {"when": "better", "below": 0.05, "then": "futility"},
]
RULES = [
    {"rule": "complete"},
    {"rule": "block"},
    {"rule": "thompson", "update_every": "look", "burn_in": 12},
    {"rule": "thompson", "update_every": "look", "control_share": "equal", "weighting": "size"},
    {"rule": "complete", "floor": 0.2},
]
WORLDS = [{}, {"delay": 5}, {"delay": {"distribution": "exponential", "mean": 4}, "dropout": 0.1}]


def by_domain(decisions):
    return [decision | {"by": "domain"} for decision in decisions]


def trial(domains, outcome, decisions, design, world=(), opens=None):
    control, key, benefit, _, ending = outcome
    treatments = {"domains": domains, **control, key: {"B": benefit}}
    if opens:
        treatments["opens"] = opens
    world = {} if ending else dict(world)
    stopping = {"every": 20, "decision": decisions}
    keys = scenario("", 80, None, design, treatments=treatments, stopping=stopping)
    return keys | ending | world


TRIALS = st.tuples(
    st.sampled_from(OUTCOMES),
    st.lists(st.sampled_from(DECISIONS), min_size=1, max_size=3, unique_by=lambda one: one["then"]),
    st.sampled_from(RULES),
    st.sampled_from(WORLDS),
    st.sampled_from([None, {"B": 30}, {"B": {"after": "A"}}]),
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=12, phases=[Phase.generate])
@given(TRIALS)
def test_one_domain_gives_the_figures_of_the_plain_trial(drawn):
    outcome, decisions, *others = drawn
    one = {"antiviral": DOMAINS["antiviral"]}
    ours = simulated(trial(one, outcome, by_domain(decisions), *others), 40)
    keys = trial(one, outcome, decisions, *others)
    keys["treatments"]["names"] = keys["treatments"].pop("domains")["antiviral"]
    plain = simulated(keys, 40)
    compared = set()
    for (metric, treatment), figure in ours.items():
        key = (metric, treatment.removeprefix("antiviral").removeprefix("."))
        if key in plain:
            compared.add(metric)
            assert figure == pytest.approx(plain[key], nan_ok=True), (metric, treatment)
    assert {"patients", "sample_size", "selected", "regret"} <= compared
    assert {metric for metric, _ in plain if metric.startswith(("reject", "drop"))} <= compared


class LevelWatcher(Follower):
    """It checks that a running trial's patient can get only the levels that are in play."""

    def __init__(self, domains):
        super().__init__()
        self.domains = domains
        self.closures = 0

    def on_allocation(self, trials, probabilities, arm, patient):
        state = trials[DECISION_STATE]
        running = ~state.over
        assert probabilities[arm, np.arange(len(trials[NUMBER]))][running].all()
        for domain, own in zip(self.domains, state.scopes, strict=True):
            chances = domain.totals(probabilities)
            ended = has_ended(own)
            may_get = own.open | own.waiting  # a domain hears of an opening at its next look
            if own.suspended is not None:
                may_get &= ~own.suspended | ended
            assert not chances[~may_get & running].any()
            assert np.allclose(chances.max(axis=0)[ended & running], 1)
            self.closures += ((~may_get).any(axis=0) | ended)[running].sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=12, phases=[Phase.generate])
@given(TRIALS)
def test_no_patient_gets_a_closed_level(drawn):
    outcome, decisions, *others = drawn
    (one,) = open_study(trial(DOMAINS, outcome, by_domain(decisions), *others)).scenarios
    watcher = LevelWatcher(one.treatments.domains)
    simulate_trials(one, range(60), [watcher])
    assert watcher.closures


def test_trials_that_go_by_look_end_as_they_do_by_patient():
    decisions = by_domain([DECISIONS[0], DECISIONS[3], DECISIONS[5]])
    (one,) = open_study(trial(DOMAINS, OUTCOMES[0], decisions, RULES[3], WORLDS[2])).scenarios
    assert choose_route(one) is Route.BY_LOOK
    runs = (simulate_trials(one, range(80), recorders) for recorders in ([], [Follower()]))
    quick, general = (results.take(np.argsort(results.number)) for results in runs)
    assert (quick.assigned == general.assigned).all()
    for ours, theirs in zip(
        quick.decision_state.scopes, general.decision_state.scopes, strict=True
    ):
        assert ours.better.any() and (ours.better == theirs.better).all()


def level_chances(design, opens=None):
    """Return each domain's probabilities (patients, levels, trials), in trials with no stop."""
    note = {"when": "better", "above": 0.9, "then": "note", "name": "a"}
    (one,) = open_study(trial(DOMAINS, OUTCOMES[0], [note], design, opens=opens)).scenarios
    seen = []
    simulate_trials(one, range(30), [Follower(lambda _, chances, *__: seen.append(chances))])
    return [np.array([domain.totals(own) for own in seen]) for domain in one.treatments.domains]


def test_a_controls_share_holds_in_each_domain():
    design = {"rule": "thompson", "update_every": "look", "control_share": "equal"}
    antiviral, steroid = level_chances(design)
    assert np.allclose(antiviral[:, 0], 1 / 3) and np.allclose(steroid, 1 / 2)
    assert antiviral[-1, 2].mean() > antiviral[-1, 1].mean() + 0.1


def test_a_bound_on_one_domain_leaves_the_others_probabilities():
    design = {"rule": "thompson", "update_every": "look", "burn_in": 20}
    free = level_chances(design)
    bounded = level_chances(design | {"floor": {"dex": 0.45}, "cap": {"steroid.dex": 0.6}})
    assert np.allclose(bounded[0][20], free[0][20])
    assert np.allclose(bounded[1][20, 1], free[1][20, 1].clip(0.45, 0.6))
    assert np.ptp(free[1][20, 1]) > 0.3


def test_a_regimen_opens_with_the_last_of_its_levels():
    antiviral, steroid = level_chances({"rule": "complete"}, {"B": 10, "dex": {"time": 30.5}})
    assert np.allclose(antiviral[:, 2], np.where(np.arange(80) < 10, 0, 1 / 3)[:, None])
    assert np.allclose(steroid[:, 1], np.where(np.arange(80) < 30, 0, 1 / 2)[:, None])


def test_a_regimen_that_opens_while_its_other_level_is_suspended_gets_no_patient():
    suspend = {"when": "better", "below": 0.5, "then": "suspend", "by": "antiviral"}
    keys = trial(DOMAINS, OUTCOMES[0], [suspend], {"rule": "complete"}, opens={"dex": 30})
    (one,) = open_study(keys).scenarios
    watcher = LevelWatcher(one.treatments.domains)
    simulate_trials(one, range(60), [watcher])
    assert watcher.closures


def two_domains(odds_ratio):
    return {
        "patients": 960,
        "seed": 1,
        "design": {"rule": "thompson", "burn_in": 240, "update_every": "look"},
        "model": {"interactions": False},
        "treatments": {"domains": DOMAINS, "risk": 0.35, "odds_ratio": odds_ratio},
        "stopping": {
            "every": 240,
            "decision": by_domain(
                [
                    {"when": "better", "above": 0.99, "then": "promote"},
                    {"when": "best", "below": 0.05, "at": "interim", "then": "drop"},
                ]
            ),
        },
    }


#: From 20,000 trials of an independent simulator, with their errors: null, and with effects.
TWO_DOMAINS = {
    ("rejection_better", ""): [(0.0566, 0.0016), (0.7319, 0.0031)],
    ("rejection_better", "antiviral.B"): [(0.0188, 0.0010), (0.5560, 0.0035)],
    ("rejection_better", "steroid.dex"): [(0.0179, 0.0009), (0.3228, 0.0033)],
    ("dropped", "antiviral.A"): [(0.2064, 0.0029), (0.8233, 0.0027)],
    ("dropped", "steroid.dex"): [(0.0868, 0.0020), (0.0022, 0.0003)],
    ("patients", "B+dex"): [(157.15, 0.80), (533.32, 1.08)],
    ("sample_size", ""): [(958.06, 0.25), (922.79, 0.94)],
    ("failures", ""): [(335.17, 0.14), (208.64, 0.23)],
}


@pytest.mark.parametrize(("truth", "odds_ratio"), [(0, {}), (1, {"B": 0.6, "dex": 0.7})])
def test_two_domains_against_an_independent_simulator(truth, odds_ratio):
    found = simulated(two_domains(odds_ratio), 1500)
    for key, figures in TWO_DOMAINS.items():
        assert close(found[key], *figures[truth], rounding=0.002), (key, found[key])


@pytest.mark.parametrize(
    ("decisions", "design", "message"),
    [
        ([DECISIONS[3], *by_domain(DECISIONS[:1])], {}, "would act on single regimens"),
        ([DECISIONS[3]], {"floor": 0.1}, "decide by domain"),
        ([DECISIONS[3] | {"by": "antivirus"}], {}, "did you mean 'antiviral'"),
        (by_domain(DECISIONS[:1]), {"floor": 0.4}, "in antiviral, is above an equal share"),
        (by_domain(DECISIONS[:1]), {"floor": {"A+dex": 0.1}}, "no level is called"),
    ],
)
def test_what_domains_cannot_honor_is_refused(decisions, design, message):
    with pytest.raises(InputError, match=message):
        open_study(trial(DOMAINS, OUTCOMES[0], decisions, {"rule": "complete"} | design))
