"""The lattice against enumeration, and against figures that separate code has computed."""

import numpy as np
import pytest
from support import design_for, each_rule, exact, scenario

import ptw
from ptw.commands.studies import open_study
from ptw.numerics.beta import BetaPosterior
from ptw.results.exact import solve_scenarios
from ptw.results.simulated import Machines
from ptw.rules.table import RULES
from ptw.scenario.counted import uncounted

WALD = {"test": "wald"}
TRUTHS = [[0.3, 0.6], [0.5, 0.5], [0.9, 0.2], [1, 1], [0, 0.4]]
LATTICE_ONLY = {"worst_error", "worst_error_at"}


def answers(keys, method, progress=None):
    return solve_scenarios(open_study(keys).scenarios, method, Machines(1), None, progress)


def assert_as_enumerated(keys):
    for ours, theirs in zip(answers(keys, "lattice"), answers(keys, "enumerate"), strict=True):
        found, right = (
            {(look, *f[:2]): f.estimate for look, f in [*((0, f) for f in a.figures), *a.looks]}
            for a in (ours, theirs)
        )
        found = {key: value for key, value in found.items() if key[1] not in LATTICE_ONLY}
        assert found == pytest.approx(right, abs=1e-10)
        assert ours.missing == theirs.missing
        for name in ("path", "distribution"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-12)


@pytest.mark.parametrize("rule", each_rule())
def test_each_rule_keeps_its_word(rule):
    keys = scenario(rule, 12, TRUTHS[:2], design_for(rule, 12), analysis=WALD)
    if open_study(keys).scenarios[0].make_rule().by_counts:
        assert_as_enumerated(keys)
    else:
        with pytest.raises(ptw.InputError, match="depends on more than the counts"):
            exact(keys, method="lattice")
        assert rule in {"model-II", "zelen", "two-stage", "drop-the-loser", "mann-whitney"}


def decisions(*listed, **keys):
    fields = [
        dict(zip(("when", side, "then", "name"), rest, strict=False)) for side, *rest in listed
    ]
    return {"decision": fields, **keys}


STOPS = ("above", "better", 0.9, "success"), ("below", "better", 0.2, "futility")
CASES = {
    "bounds": {"design": {"burn_in": 5, "cap": 0.7}, "horizon": 40, "ties": "larger-arm"},
    "short of the burn-in": {"design": {"burn_in": 30}, "analysis": {"test": "fisher"}},
    "urn": {"rule": "model-I", "design": {"n0": 0, "u": 3, "v": 1, "z0": [0.2, 0.8]}},
    "control share": {"design": {"control_share": 0.4}, "analysis": {"test": "score"}},
    "held": {"rule": "thompson", "design": {"update_every": 4, "burn_in": 3, "suspend": 0.2}},
    "held to the end": {"design": {"update_every": 7}, "analysis": {"known_sd": True}},
    "risk": {
        "rule": "thompson",
        "design": {"prior": [0.3, 2], "weighting": "information", "power": "n/2N"},
        "treatments": {"names": ["new", "old"], "control": "old", "risk": TRUTHS},
        "analysis": {"margin": -0.1, "alternative": "better"},
    },
    "prior": {"success": None, "treatments": {"success": {"distribution": "beta", "a": [1, 2]}}},
    "tilted": {
        "treatments": {"success": {"distribution": "two-level", "q1": 1.5}},
        "stopping": {"rule": "urn", "balls": 6},
        "horizon": 30,
    },
    "bayes": {"patients": 8, "analysis": {"test": "bayes", "alpha": 0.2}},
    "decisions": {"stopping": decisions(*STOPS, every=3), "accrual": {"rate": 2}, "horizon": 30},
    "at looks": {
        "rule": "thompson",
        "design": {"update_every": "look", "burn_in": 2, "floor": 0.2},
        "stopping": decisions(*STOPS, looks=[5, 6, 11]),
    },
    "notes": {
        "stopping": decisions(
            ("above", "better", 0.7, "note", "hope"), ("below", "best", 0.1, "drop", "out"), every=2
        )
    },
    "no control": {
        "treatments": {"control": False, "success": TRUTHS},
        "stopping": decisions(("above", "best", 0.9, "success"), every=1),
        "analysis": None,
    },
    "ties with the bound, each way": {
        "stopping": decisions(
            *(("above", when, 0.5, "note", when) for when in ("better", "worse")),
            *(("below", when, 0.5, "note", when) for when in ("best", "worst")),
            every=4,
        )
    },
    "predictive": {"stopping": decisions(("below", "predictive", 0.1, "futility"), looks=[8])},
    "spending": {"stopping": {"rule": "spending", "shape": "pocock", "looks": [5, 9]}},
    "sprt": {"rule": "leader", "stopping": {"rule": "sprt", "boundary": 1.2}},
}


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_enumeration(case):
    keys = scenario(**{"patients": 14, "success": TRUTHS, "analysis": WALD} | CASES[case])
    assert_as_enumerated({key: value for key, value in keys.items() if value is not None})


def test_it_agrees_across_batches(monkeypatch):
    monkeypatch.setattr("ptw.engines.lattice._BATCH", 40)
    monkeypatch.setattr("ptw.results.lattice_answers._CELLS", 100)
    monkeypatch.setattr("ptw.engines.truths._MOST", 3)
    monkeypatch.setattr("ptw.engines.truths._PAIRS", 2)  # three truths are not a grid; two are
    monkeypatch.setattr("ptw.numerics.summaries._PRODUCTS", 100)
    assert_as_enumerated(scenario(patients=10, success=TRUTHS, analysis=WALD, **CASES["notes"]))
    assert_as_enumerated(scenario(patients=10, success=TRUTHS, analysis=WALD))


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("delay", {"delay": 1}),
        ("dropout", {"dropout": 0.1}),
        ("trend", {"trend": {"size": 0.5}}),
        ("covariate", {"covariate": [{"name": "sex", "levels": ["f", "m"]}]}),
        ("treatments.success", {"success": [0.1, 0.2, 0.3]}),
        ("treatments.max_patients", {"treatments": {"success": [0.1, 0.2], "max_patients": 15}}),
        ("analysis.test", {"analysis": {"test": "randomization"}}),
        ("stopping.clock", {"stopping": decisions(*STOPS, every=5, clock="responses")}),
        ("design.update_every", {"design": {"update_every": 2}, **CASES["decisions"]}),
        (
            "design.update_every",
            {"design": {"update_every": "look", "burn_in": 4}, **CASES["decisions"]},
        ),
    ],
)
def test_what_it_cannot_honor_is_refused(key, keys):
    assert uncounted(open_study(scenario(**keys)).scenarios[0])[0] == key
    with pytest.raises(ptw.InputError, match="rules out the lattice"):
        exact(scenario(**keys), method="lattice")


def test_too_large_is_refused_with_the_size_that_fits():
    with pytest.raises(ptw.InputError, match=r"about 1,0\d\d patients would fit"):
        exact(scenario(patients=5000, analysis=WALD))


def test_a_users_rule_may_say_that_it_goes_by_the_counts():
    class Lean(ptw.Rule):
        name, by_counts = "lean", True

        def probabilities(self, trials):
            return (trials.total + 1) / (trials.total + 1).sum(axis=0)

    keys = scenario("lean", 10, analysis=WALD)
    found, right = exact(keys, plugins=[Lean]), exact(keys, plugins=[Lean], method="enumerate")
    assert {key[0] for key in found.keys() - right.keys()} == LATTICE_ONLY
    assert {key: found[key] for key in right} == pytest.approx(right, abs=1e-10)


def test_a_users_rule_does_not_inherit_that_word():
    class Tired(RULES["rpw"]):
        name = "tired"

    with pytest.raises(ptw.InputError, match="depends on more than the counts"):
        exact(scenario("tired"), plugins=[Tired], method="lattice")


def test_a_pass_shows_its_progress_and_can_be_interrupted():
    told = []

    def progress(share):
        told.append(share)
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        answers(scenario(patients=40, analysis=WALD), "auto", progress)
    assert len(told) > 10 and told == sorted(told) and told[-1] < 1


def test_the_urn_at_two_hundred_patients():
    found = exact(scenario(patients=200, analysis=WALD))
    keys = [("allocation", "t1"), ("allocation_sd", "t1"), ("rejection", "")]
    right = [0.3571881073, 0.0919236140, 0.8487890772]
    assert [found[key] for key in keys] == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize(
    ("rule", "half", "worst", "place", "power"),
    [
        ("complete", 0.0575774764, 0.0614258965, 0.12750, 0.6737286729),
        ("rpw", 0.0612542733, 0.1044788331, 0.91111, 0.6593308946),
        ("thompson", 0.1571877560, 0.2411147905, 0.10647, 0.5704388003),
    ],
)
def test_the_worst_error(rule, half, worst, place, power):
    (answer,) = answers(scenario(rule, 60, (0.3, 0.6), analysis=WALD), "auto")
    found = {figure.metric: figure.estimate for figure in answer.figures}
    assert (found["worst_error"], found["rejection"]) == pytest.approx((worst, power), abs=1e-9)
    assert found["worst_error_at"] == pytest.approx(place, abs=1e-4)
    assert dict(answer.curves["null_error.csv"])[0.5] == pytest.approx(half, abs=1e-9)


def test_the_worst_error_with_stops_is_the_error_at_its_place():
    def at(risk):
        keys = scenario(success=None, analysis=WALD, stopping=decisions(*STOPS, every=3))
        return exact(keys | {"treatments": {"risk": [risk, risk]}})

    found = at(0.5)
    worst, place = found["worst_error", ""], found["worst_error_at", ""]
    assert at(place)["false_rejection", ""] == pytest.approx(worst, abs=1e-12)
    assert all(at(p)["false_rejection", ""] < worst for p in (place - 0.01, place + 0.01, 0.9))


def test_a_margin_has_no_worst_error_on_the_equal_line():
    assert ("worst_error", "") not in exact(scenario(patients=8, analysis={"margin": 0.1}))


def test_runs_of_posteriors_keep_their_relative_accuracy():
    for first, prior in [(0, 0.5), (700, 1.0), (1500, 0.01)]:
        won = np.array([np.full(1501, first), np.arange(1501)])
        posterior = BetaPosterior(won + prior, 1500 - won + prior)
        found, right = (
            -np.diff(logs, axis=0) for logs in (posterior.log_best_in_runs(), posterior.log_best())
        )
        np.testing.assert_allclose(found, right, rtol=1e-11, atol=1e-10)
