"""Each quicker route runs where it should, and gives every trial what the general route gives."""

from dataclasses import replace

import numpy as np
import pytest
from support import Follower, scenario

from ptw.commands.studies import open_study
from ptw.engines import leap, simulate
from ptw.engines.calendars.time_queue import TimeQueue
from ptw.engines.routes import Route, choose_route
from ptw.numerics.moments import LookSummary
from ptw.scenario.variations import changed

THREE, FIVE = (0.3, 0.5, 0.7), (0, 0.2, 0.5, 0.9, 1)
AT_LOOKS = {"update_every": "look", "floor": 0.1}
POISSON = {"process": "poisson", "rate": 1.5}
RAMP = {"process": "poisson", "rates": [0.5, 0, 3], "changes": [6, 9]}
DECISIONS = [
    {"when": "best", "above": 0.95, "then": "success"},
    {"when": "best", "below": 0.05, "then": "drop"},
]
STOPS = [{"when": "better", "above": 0.9, "then": "success"}]
PREDICTS = [{"when": "predictive", "below": 0.2, "at": "interim", "then": "futility"}]
ENOUGH = [{"when": "better", "above": 0.8, "then": "stop-enrolment"}, *DECISIONS]
GATED = [STOPS[0] | {"and": {"when": "better", "endpoint": "harm", "margin": -0.2, "above": 0.6}}]
SEX = [{"name": "sex", "levels": ["F", "M"], "frequencies": [0.7, 0.3], "effects": [0, 1]}]
ORDINAL = {"categories": [0.2, 0.5, 0.3], "odds_ratio": [1, 2, 4]}


def delay(distribution, mean, **keys):
    return {"distribution": distribution, "mean": mean, **keys}


def harm(name="harm", **keys):
    return {"name": name, "risk": [0.1, 0.3, 0.2], "correlation": 0.5} | keys


def looked(rule="thompson", design=AT_LOOKS, clock="responses", success=THREE, **keys):
    stopping = {"every": 12, "clock": clock, "decision": keys.pop("decision", DECISIONS)}
    return scenario(rule, 60, success, design, stopping=stopping, **keys)


def survival(rule="complete", design=(), **keys):
    stopping = {"rule": "spending", "clock": "events", "looks": [8, 16]}
    given = {"treatments": {"median": [8, 24]}, "events": 24, "stopping": stopping}
    return scenario(rule, 60, None, design, **{"analysis": {"test": "log-rank"}} | given | keys)


ONE_LEAP = [
    scenario("rpw", 150),
    scenario("model-I", 30, THREE, {"u": 3, "v": 1, "z0": [0.2, 0.3, 0.5]}, delay=4),
    scenario("model-II", 30, FIVE, {"a": 0.5, "b": 0.9}, delay=30),
    scenario("complete", 30, THREE, {"weights": [1, 0, 2]}, delay=2),
    scenario("rpw", 60, delay=delay("exponential", 5)),
    scenario("zelen", 40, delay=delay("uniform", [0, 30]), accrual=POISSON),
    scenario("rpw", 40, delay=delay("fixed", [2, 5])),
    scenario("rpw", 40, delay=delay("fixed", [0.1, 0.7]), accrual={"rate": 30}),
    scenario("model-II", 30, FIVE, {"a": 0.5}, delay=delay("exponential", 3)),
    scenario("rpw", 20, delay=delay("exponential", [1, 3000]), accrual=POISSON),
    scenario("rpw", 40, delay=delay("uniform", 4, half_width=1e-5)),
    scenario("model-I", 40, THREE, delay=delay("fixed", 3), accrual=POISSON),
    scenario("complete", 30, delay=delay("exponential", 2), accrual=POISSON),
    scenario("rpw", 40, THREE, delay=3, endpoint=[harm(delay=5)]),
]
COUNTS_AT_END = [
    scenario("rpw", 300, design={"cap": 0.7}),
    scenario("rpw", 40, trend={"size": 1}, delay=delay("lognormal", 3)),
]
LEAPS_BETWEEN_LOOKS = [
    *(looked(clock=clock, delay=n) for clock in ("responses", "patients") for n in (0, 5, 30, 70)),
    looked(design=AT_LOOKS | {"burn_in": 15}, delay=delay("fixed", 2.5)),
    looked("complete", {}, delay=12),
    *(looked(clock=clock, delay=5, decision=ENOUGH) for clock in ("responses", "patients")),
    looked(delay=5, decision=GATED, endpoint=[harm(delay=0)]),
    *(
        looked(clock="patients", delay=4, decision=GATED + ENOUGH, endpoint=[harm(delay=n)])
        for n in (0, 4, 17, 70)
    ),
    looked(
        clock="patients", decision=GATED, endpoint=[harm("other", correlation=0), harm(delay=2)]
    ),
]
SNAPSHOTS = [
    looked(success=None, treatments={"mean": [0, 0.3, 0.6]}, delay=7),
    looked("block", {}, delay=3),
    looked(trend={"size": 1}, selection_bias={"delta": 0.05}),
    looked(
        clock="patients",
        decision=GATED,
        endpoint=[{"name": "harm", "mean": [0, 0.1, 0.2], "correlation": 0.5, "delay": 7}],
    ),
]
BY_LOOK = [
    looked(dropout=0.2),
    looked(dropout=0.2, delay=delay("fixed", 2.5), design=AT_LOOKS | {"burn_in": 12}),
    *(
        looked(clock=clock, accrual=accrual, delay=wait, dropout=0.1)
        for clock in ("responses", "patients", "time")
        for accrual, wait in [(POISSON, delay("fixed", 4)), (RAMP, delay("exponential", 3))]
    ),
    looked(delay=delay("fixed", [0.1, 0.7, 0.3]), accrual={"rate": 30}),
    looked(dropout={"t2": 0.5}, delay=delay("uniform", [1, 5, 2]), accrual=POISSON),
    looked(clock="time", accrual={"rate": 0.05, "process": "poisson"}, delay=delay("fixed", 9)),
    looked(clock="events", success=None, treatments={"risk": [0.7, 0.5, 0.3]}, delay=3),
    looked(success=None, treatments={"mean": [0, 0.3, 0.6]}, delay=delay("lognormal", 4)),
    looked(success=None, treatments=ORDINAL, dropout=0.2, trend={"size": 1}),
    looked(success=None, treatments={"success": {"distribution": "beta"}}, dropout=0.2),
    looked(design=AT_LOOKS | {"stratify": "sex"}, covariate=SEX, dropout=0.2, delay=4),
    looked("complete", {"weights": [2, 1, 1]}, dropout=0.2, delay=4),
    looked("dbcd", AT_LOOKS | {"burn_in": 12}, dropout=0.2, decision=STOPS),
    looked(
        "block", {"sizes": [2, 4], "stratify": "sex"}, success=(0.3, 0.6), decision=STOPS,
        analysis={"test": "score", "stratify": "sex"}, covariate=SEX, dropout=0.2, delay=4,
    ),
    looked(
        "block", {}, success=(0.3, 0.6), decision=PREDICTS, analysis={"test": "score"},
        dropout=0.2, delay=delay("exponential", 4),
    ),
    survival(),
    survival(max_follow_up=9),
    survival("block", follow_up=2, events=45, dropout={"share": 0.2, "by": 12}),
    survival("efron", accrual={"process": "poisson", "rate": 0.7}),
    survival(stopping=False, covariate=SEX, analysis={"test": "log-rank", "stratify": "sex"}),
    survival(stopping={"rule": "spending", "clock": "time", "every": 9}, accrual=RAMP),
    survival("block", delay=delay("exponential", [2, 5]), follow_up=3),
    survival(stopping={"rule": "spending", "looks": [20, 55]}, trend={"size": 0.5}),
    survival(
        "thompson", AT_LOOKS, treatments={"median": [4, 8, 24]}, accrual=POISSON,
        stopping={"clock": "events", "every": 6, "decision": DECISIONS},
    ),
]  # fmt: skip
GENERAL = [
    looked(design={}, dropout=0.2),
    looked("block", {}, dropout=0.2),
    looked(design=AT_LOOKS | {"power": "n/2N"}, dropout=0.2),
    looked(design=AT_LOOKS | {"burn_in": 20}, dropout=0.2),
    looked(success=None, treatments={"success": THREE, "opens": {"t3": 9}}, dropout=0.2),
    survival("thompson"),
    looked(decision=GATED, endpoint=[harm(delay=3)]),
    looked(decision=GATED, endpoint=[harm(dropout=0.1)]),
    looked(design=AT_LOOKS | {"endpoint": "harm"}, endpoint=[harm()]),
]


@pytest.fixture
def ran(monkeypatch):
    """The drivers and shortcuts that have really run, with each driver's route."""
    names = set()

    def watch(owner, name):
        real = getattr(owner, name)

        def watched(first, *others):
            names.add((name, first.route) if hasattr(first, "route") else name)
            return real(first, *others)

        monkeypatch.setattr(owner, name, watched)

    watch(simulate, "by_patient")
    watch(simulate, "by_look")
    watch(leap, "treat_many")
    watch(TimeQueue, "exchange_counting")
    return names


def run(one, *recorders):
    looks = LookSummary()
    results = simulate.simulate_trials(one, range(5, 155), recorders, looks)
    results = replace(results.take(np.argsort(results.number)), record=None)
    return results.arrays(), {(n, *f[:2]): f.estimate for n, f in looks.figures(150, exact=False)}


def assert_alike(one, quick, general, ran, rounding):
    assert ran == {("by_patient", Route.BY_PATIENT)}
    for ours, theirs in zip(quick[0], general[0], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rounding, atol=rounding)
    tick = 2**-16 / one.timeline.pace  # a queue knows a response's time only so well
    assert quick[1].keys() == general[1].keys()
    for key, figure in quick[1].items():
        assert figure == pytest.approx(general[1][key], abs=tick if key[1] == "time" else 1e-9)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        *((keys, {("by_patient", Route.COUNTS_AT_END), "treat_many"}) for keys in ONE_LEAP),
        *((keys, {("by_patient", Route.COUNTS_AT_END)}) for keys in COUNTS_AT_END),
        *((keys, {("by_patient", Route.SNAPSHOTS), "treat_many"}) for keys in LEAPS_BETWEEN_LOOKS),
        *((keys, {("by_patient", Route.SNAPSHOTS)}) for keys in SNAPSHOTS),
        *((keys, {("by_look", Route.BY_LOOK)}) for keys in BY_LOOK),
    ],
)
def test_each_trial_ends_as_it_does_patient_by_patient(keys, expected, ran):
    (one,) = open_study(keys).scenarios
    quick = run(one)
    assert ran == expected
    ran.clear()
    # Going by look adds the same numbers up in another order.
    rounding = 1e-12 if ("by_look", Route.BY_LOOK) in expected else 0
    assert_alike(one, quick, run(one, Follower()), ran, rounding)


@pytest.mark.parametrize("keys", GENERAL)
def test_other_designs_go_by_the_general_route(keys):
    assert choose_route(*open_study(keys).scenarios) is Route.BY_PATIENT


@pytest.mark.parametrize("keys", [ONE_LEAP[0], SNAPSHOTS[0], BY_LOOK[0]])
def test_a_key_that_no_route_lists_goes_by_the_general_route(keys):
    (one,) = open_study(keys).scenarios

    class Later(type(one.trial)):
        invented: int = 0

    later = replace(one, trial=Later.model_construct(one.trial.model_fields_set, **vars(one.trial)))
    assert choose_route(later) is choose_route(one) is not Route.BY_PATIENT
    assert choose_route(changed(later, invented=1)) is Route.BY_PATIENT


@pytest.mark.parametrize(
    ("truth", "stopping"),
    [
        ({"success": [0.3, 0.6]}, None),
        ({"mean": [0, 0.5]}, None),
        ({"mean": [0, 0.5, 0]}, {"clock": "responses", "first": 12, "every": 2}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "events", "every": 5}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "time", "every": 7.5}),
        ({"risk": [0.6, 0.3, 0.6]}, {"clock": "patients", "every": 20}),
    ],
)
def test_counting_responses_at_once_is_hearing_each_in_turn(truth, stopping, ran):
    keys = scenario("dbcd", 70, None, treatments=truth, delay=delay("exponential", 12))
    keys |= {"accrual": POISSON, "dropout": 0.2}
    if stopping:
        keys["stopping"] = stopping | {"decision": DECISIONS}
    (one,) = open_study(keys).scenarios
    at_once = run(one)
    assert ran == {("by_patient", Route.BY_PATIENT), "exchange_counting"}
    ran.clear()
    assert_alike(one, at_once, run(one, Follower()), ran, 0)
