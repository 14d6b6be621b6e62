"""A key is honored or named as idle, and a doubtful one draws a warning."""

import math
import re
import tomllib

import numpy as np
import pytest
from scipy import stats
from support import CONFIGS, ROOT, close, scenario, simulated

import ptw
from ptw.commands.studies import open_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

THREE = (0.3, 0.5, 0.7)
WINS = {"when": "better", "above": 0.9, "then": "success"}
SITE = {"name": "site", "levels": ["a", "b"]}
EARLY = {"delay": 1, "sensitivity": 0.9, "specificity": 0.8}


def warnings_of(keys):
    return open_study(keys).warnings


def normal(rule="block", patients=20, design=(), **keys):
    return scenario(rule, patients, None, design, treatments={"mean": [0, 0]}, **keys)


def survival(patients=60, arms=(), **keys):
    arms = {"median": 5, "hazard_ratio": [1, 0.5], **dict(arms)}
    return scenario("block", patients, None, treatments=arms, **keys)


def with_key(keys, path, value):
    first, _, rest = path.partition(".")
    return keys | {first: with_key(keys.get(first, {}), rest, value) if rest else value}


#: Each is a scenario, and a key that changes nothing in it.
IDLE = [
    (scenario("block", analysis={}, trend={"size": 1}), "analysis.controls", "adjusted"),
    (scenario(stopping={"every": 9, "decision": [WINS]}), "stopping.controls", "adjusted"),
    (scenario("block", analysis={"alpha": 0.3}), "analysis.adjust", "holm"),
    (normal(), "ties", "larger-arm"),
    (scenario(), "design.gfu", 3),
    (scenario(success=THREE), "design.offset", 2),
    (normal("myopic"), "design.variance", "separate"),
    (scenario("thompson", design={"power": 0}), "design.prior", [2, 5]),
    (scenario("minimization"), "design.imbalance", "variance"),
    (scenario(design={"burn_in": 0}), "design.burn_in_rule", "complete"),
    (scenario("block", design={"burn_in": 20}), "design.cap", 0.7),
    (scenario("complete"), "design.update_every", 4),
    (scenario("complete", design={"weights": [2, 3]}), "design.floor", 0.3),
    (scenario("complete", design={"control_share": 0.4}), "design.suspend", 0.7),
    (scenario("block", delay=4), "early", EARLY),
    (scenario(stopping={"rule": "posterior", "every": 5, "drop": 0.3}), "stopping.futility", 0.2),
]


@pytest.mark.parametrize(("keys", "key", "value"), IDLE, ids=[key for _, key, _ in IDLE])
def test_a_key_that_changes_no_figure_is_named(keys, key, value):
    given = with_key(keys, key, value)
    (said,) = set(warnings_of(given)) - set(warnings_of(keys))
    assert said.startswith(f"{key}: does nothing")
    with_it, without = (simulated(one, 40) for one in (given, keys))
    assert np.allclose(list(with_it.values()), [without[name] for name in with_it], equal_nan=True)


def opening(when):
    return scenario("block", success=None, treatments={"success": THREE, "opens": {"t3": when}})


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        (scenario(covariate=[SITE]), "covariate.1: does nothing"),
        (scenario(accrual={"rates": [2, 5], "changes": [30]}), "accrual.changes: does nothing"),
        (with_key(scenario("block"), "treatments.max_patients", 25), "treatments.max_patients"),
        (scenario(stopping={"rule": "posterior", "every": 20, "futility": 0.1}), "stopping.every"),
        (
            scenario(stopping={"every": 5, "decision": [WINS | {"min_responses": 21}]}),
            "stopping.decision.1: does nothing",
        ),
        (survival(arms={"effect_after": 70}, follow_up=3), "treatments.hazard_ratio: does nothing"),
        (scenario(design={"burn_in": 20}), "design.burn_in: takes all 20"),
        (scenario(design={"update_every": 20}), "design.update_every: leaves no update"),
        (scenario("efron", design={"update_every": 5}), "design.update_every: efron balances"),
        (scenario(design={"control_share": 0.4}), "design.control_share: fixes both"),
        (scenario(delay=19), "delay: no response is known"),
        (opening({"time": 21}), "treatments.opens.t3: t3 never opens"),
        (opening({"after": "t2"}), "treatments.opens.t3: t3 never opens"),
    ],
)
def test_other_keys_that_come_to_nothing_are_named(keys, start):
    (said,) = warnings_of(keys)
    assert said.startswith(start)


def test_a_key_that_some_scenario_uses_is_not_idle():
    shared = scenario(delay=4, early=EARLY) | {"design": [{"rule": "block"}, {"rule": "thompson"}]}
    swept = scenario(design={"burn_in": [0, 4], "burn_in_rule": "complete"})
    read = scenario("minimization", covariate=[SITE])
    spelled = scenario(design={"gfu": 1}, analysis={"adjust": "none", "controls": "concurrent"})
    assert not any(map(warnings_of, (shared, swept, read, spelled)))


def test_a_designs_own_idle_key_is_named_though_another_design_uses_its_like():
    designs = [{"rule": rule, "name": rule, "update_every": 4} for rule in ("rpw", "complete")]
    (said,) = warnings_of(scenario() | {"design": designs})
    assert said.startswith("design.update_every: does nothing in “complete”")


@pytest.mark.parametrize(
    ("more", "stopping", "known"),
    [
        ({"delay": 54}, {"looks": [60]}, 6),
        ({"dropout": 0.75}, {"looks": [40]}, 10),
        ({}, {"looks": [8], "clock": "responses"}, 8),
        # The integral of 1 − exp(−t/200) over the 60 patients' waits.
        ({"delay": {"distribution": "exponential", "mean": 200}}, {"looks": [60]}, 8),
        ({"accrual": {"rate": 3}}, {"looks": [4.1], "clock": "time"}, 12),
    ],
)
def test_a_look_at_few_responses_is_warned_of(more, stopping, known):
    keys = normal(patients=120, stopping=stopping | {"decision": [WINS]}, **more)
    (said,) = warnings_of(keys)
    assert f"about {known} responses" in said
    advice = tomllib.loads(re.search(r"min_responses = \d+", said)[0])
    assert not warnings_of(with_key(keys, "stopping.decision", [WINS | advice]))


def test_an_exact_posterior_is_warned_of_only_where_most_responses_are_awaited():
    keys = scenario("block", 60, stopping={"rule": "posterior", "looks": [8], "success": 0.99})
    assert not warnings_of(keys)
    assert "min_responses" in warnings_of(keys | {"delay": 5})[0]


@pytest.mark.parametrize(
    ("rule", "design"),
    [
        ("thompson", {"control_share": 0.6}),
        ("thompson", {"floor": {"t1": 0.6}}),
        ("complete", {"weights": [3, 1, 1]}),
    ],
)
def test_a_long_burn_in_that_overrides_a_share_is_warned_of(rule, design):
    (said,) = warnings_of(scenario(rule, 90, THREE, design | {"burn_in": 45}))
    assert "burn-in is equal, so t1 gets 0.333" in said and "not the 0.6 " in said
    assert not warnings_of(scenario(rule, 90, THREE, design | {"burn_in": 3}))


def test_a_margin_in_the_wrong_unit_is_warned_of():
    keys = scenario("block", success=None, treatments={"risk": [0.08, 0.08]})
    keys["analysis"] = {"alternative": "better", "margin": -0.223}
    assert "22.3 percentage points on a risk of 0.08" in warnings_of(keys)[0]
    assert not warnings_of(with_key(keys, "analysis.margin", -0.03))
    assert not warnings_of(with_key(keys, "treatments.risk", [[0.08, 0.08], [0.08, 0.303]]))
    decided = {"every": 10, "decision": [WINS | {"margin": -0.223}]}
    (said,) = warnings_of(keys | {"analysis": False, "stopping": decided})
    assert said.startswith("stopping.decision.1.margin: is a difference in probability")
    (said,) = warnings_of(survival(follow_up=4, analysis={"test": "log-rank", "margin": 0.8}))
    assert "is a log hazard ratio" in said and said.endswith(
        "write margin = { hazard_ratio = 0.8 }."
    )


def test_a_margin_that_is_rounded_too_far_is_warned_of():
    keys = survival(arms={"hazard_ratio": [1, 1.4]}, follow_up=4)
    keys["analysis"] = {"test": "log-rank", "alternative": "better", "margin": -0.34}
    (said,) = warnings_of(keys)
    margin = float(re.search(r"write margin = (.*)\.", said)[1])
    assert margin == pytest.approx(-math.log(1.4), abs=1e-6)
    assert not warnings_of(with_key(keys, "analysis.margin", margin))


def test_events_out_of_reach_are_warned_of_with_the_share_that_reaches_them():
    keys = survival(events=44, dropout={"share": 0.3, "by": 5})
    hazards, loss = math.log(2) / 5 * np.array([1, 0.5]), -math.log(0.7) / 5
    arms = (stats.binom.pmf(range(31), 30, hazard / (hazard + loss)) for hazard in hazards)
    share = np.convolve(*arms)[44:].sum()
    (said,) = warnings_of(keys)
    assert float(re.search(r"in about ([\d.]+) of", said)[1]) == pytest.approx(share, rel=0.1)
    assert not warnings_of(keys | tomllib.loads(re.search(r"events = \d+", said)[0]))


def test_events_that_follow_up_always_forestalls_are_warned_of():
    keys = survival(events=40, follow_up=1, accrual={"rate": 10})
    (said,) = warnings_of(keys)
    foreseen = float(re.search(r"about (\d+) on average", said)[1])
    assert close(simulated(keys, 4000)["events", ""], foreseen, rounding=0.5)
    assert not warnings_of(keys | {"follow_up": 12})


def test_shipped_examples_and_the_manuals_draw_no_warning():
    pages = (page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    blocks = (code for page in pages for code in re.findall(r"```toml\n(.*?)```", page, re.S))
    read = 0
    for source in (*CONFIGS.glob("*.toml"), *map(tomllib.loads, blocks)):
        try:
            assert not warnings_of(source), source
        except ptw.InputError:  # a real trial's design, or one that needs a user's parts
            continue
        read += 1
    assert read > 30
