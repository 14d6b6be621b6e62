"""Every pair of features that is refused: a scenario for each, and the manual's table of them."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, watched

import ptw
from ptw.commands.studies import open_study
from ptw.errors import InputError
from ptw.scenario.conflicts import CONFLICTS, FEATURES

THREE = {"names": ["control", "A", "B"], "success": [0.4, 0.5, 0.6]}
LATE = {"treatments": THREE | {"opens": {"B": 20}}}
SEX = {"covariate": [{"name": "sex", "levels": ["F", "M"], "effects": [0, 0.1]}]}
EARLY = {"delay": 10, "early": {"delay": 2, "sensitivity": 0.9, "specificity": 0.8}}
BLED = {"name": "bled", "risk": [0.1, 0.2]}
MANY = {"treatments": {"domains": {name: ["0", "1", "2"] for name in "abc"}, "risk": 0.3}}
RERUNS = {"test": "randomization"}
SPENDING = {"rule": "spending", "looks": [30]}
DUNNETT = {"analysis": {"adjust": "dunnett"}, "stopping": SPENDING}
ENOUGH = {"when": "better", "above": 0.9, "then": "stop-enrolment"}
EXACT = {"exact": "unconditional"}
PROMOTE = {"when": "better", "above": 0.99, "then": "promote"}


def promoting(*others):
    return {"treatments": THREE, "stopping": {"every": 20, "decision": [PROMOTE, *others]}}


def deciding(then, **keys):
    decision = {"when": "better", "below": 0.1, "then": then} | keys
    return {"every": 20, "decision": [decision]}


def staged(second, **blocks):
    return {"design": {"stage": [{"rule": "block", "length": 20} | blocks, second]}}


#: For each conflict in order: some words of its second feature, and a scenario that has both.
EXAMPLES = [
    (
        "uneven accrual",
        {
            "delay": 5,
            "accrual": {"process": "poisson"},
            "stopping": deciding("futility") | {"clock": "time"},
        },
    ),
    ("randomization", {"analysis": RERUNS, "stopping": deciding("note", when="predictive")}),
    ("your own", {"analysis": {"test": "own"}, "stopping": deciding("note", when="predictive")}),
    ("An endpoint", {"analysis": RERUNS | {"endpoint": "bled"}, "endpoint": BLED}),
    ("Stopping by", {"analysis": RERUNS, "stopping": deciding("futility")}),
    ("Dropping", {"analysis": RERUNS, "stopping": SPENDING | {"crossing": "leave"}}),
    ("advance", {"analysis": RERUNS, "stopping": SPENDING | {"decision": [ENOUGH]}}),
    ("max_patients", {"analysis": RERUNS, "treatments": THREE | {"max_patients": 15}}),
    ("Concurrent", LATE | {"analysis": RERUNS}),
    ("not fixed", DUNNETT | {"treatments": THREE, "design": {"rule": "thompson"}}),
    ("open late", LATE | DUNNETT),
    ("futility", {"analysis": RERUNS, "stopping": SPENDING | {"futility": {"power": 0.9}}}),
    ("conditional", {"analysis": RERUNS | {"conditional": True}, "stopping": SPENDING}),
    ("information", {"analysis": RERUNS, "stopping": SPENDING | {"information": 50}}),
    ("clock", {"analysis": RERUNS, "stopping": SPENDING | {"clock": "responses"}}),
    ("cannot lose", {"treatments": THREE, "stopping": deciding("drop"), "design": {"rule": "own"}}),
    ("cannot take", LATE | {"design": {"rule": "own-survivor"}}),
    (
        "take an arm back",
        {"treatments": THREE, "stopping": deciding("suspend"), "design": {"rule": "own-survivor"}},
    ),
    (
        "spending",
        {"treatments": THREE, "analysis": {}, "stopping": SPENDING | {"decision": [PROMOTE]}},
    ),
    ("prediction", promoting({"when": "predictive", "below": 0.1, "then": "drop"})),
    (
        "effective dose",
        promoting({"when": "ed", "below": 0.1, "then": "drop"})
        | {"treatments": THREE | {"doses": [0, 1, 2]}},
    ),
    ("prior", promoting() | {"analysis": {"test": "bayes", "prior": {"A": [2, 5]}}}),
    ("Adjusted", promoting() | LATE | {"analysis": {"controls": "adjusted"}}),
    ("max_patients", promoting() | {"treatments": THREE | {"max_patients": 25}}),
    ("urns", EARLY | {"design": {"rule": "rpw"}}),
    ("hidden draw", EARLY | {"design": {"rule": "own"}}),
    (
        "adjusted controls",
        EARLY | LATE | {"stopping": deciding("futility", early=True) | {"controls": "adjusted"}},
    ),
    ("declares", {"treatments": THREE, "analysis": {"pool": True}, "stopping": deciding("harm")}),
    (
        "promote",
        {
            "treatments": THREE,
            "analysis": {"adjust": "sequence", "order": ["B", "A"]},
            "stopping": deciding("promote"),
        },
    ),
    ("Any decision", {"analysis": EXACT, "stopping": deciding("futility")}),
    ("margin", {"analysis": EXACT | {"margin": -0.1}}),
    ("known_sd", {"analysis": EXACT | {"known_sd": True}}),
    ("stratified test", SEX | {"analysis": EXACT | {"stratify": "sex"}}),
    ("course", {"analysis": EXACT, "delay": 3}),
    ("drop-the-loser", staged({"rule": "drop-the-loser"}, sizes=[2, 4])),
    ("Selection bias", {"selection_bias": {"delta": 0.1}} | staged({"rule": "own-planner"})),
    ("last stage", {"analysis": RERUNS} | staged({"rule": "rpw", "length": 20})),
    ("predictive", {"model": {}, "analysis": {}, "stopping": deciding("note", when="predictive")}),
    ("stratified", SEX | {"model": {}, "analysis": {"test": "bayes", "stratify": "sex"}}),
    ("Concurrent", LATE | {"model": {}, "analysis": {"test": "bayes", "controls": "concurrent"}}),
    ("lacks", SEX | {"model": {}, "design": {"rule": "thompson", "stratify": "sex"}}),
    ("pool", {"treatments": THREE, "model": {}, "analysis": {"test": "bayes", "pool": True}}),
    (
        "intervals",
        {
            "treatments": {"median": [5, 8], "control": False},
            "follow_up": 12,
            "model": {"intervals": [2], "prior": {"baseline": [-2, 2]}},
            "stopping": deciding("drop", against=6),
        },
    ),
    ("Bounds", MANY | {"stopping": deciding("drop"), "design": {"rule": "rpw", "floor": 0.1}}),
    ("prediction", MANY | {"analysis": {}, "stopping": deciding("note", when="predictive")}),
    ("100,000", MANY | {"patients": 100_001, "delay": {"distribution": "exponential", "mean": 2}}),
]

OWN_PARTS = """
import ptw

class Own(ptw.Rule):
    name = "own"
    survives_dropping = takes_new_arms = False
    has_hidden_draw = True

    def probabilities(self, trials):
        return 1.0 + trials.assigned

class Survivor(Own):
    name = "own-survivor"
    survives_dropping = True

class Planner(Survivor):
    name = "own-planner"

    def planned_shares(self, trials):
        return self.probabilities(trials)

class OwnTest(ptw.Test):
    name = "own"
    reads_patients = True

    def statistic(self, data):
        return data.values()[:1]
"""


def design(keys):
    two = {"treatments": {"success": [0.4, 0.6]}, "design": {"rule": "complete"}}
    return {"patients": 60, "seed": 1} | two | keys


@pytest.mark.parametrize(("conflict", "example"), list(zip(CONFLICTS, EXAMPLES, strict=True)))
def test_a_scenario_with_both_features_is_refused_for_that_reason(conflict, example, tmp_path):
    words, keys = example
    assert words in conflict.other and conflict.feature in FEATURES
    (tmp_path / "own.py").write_text(OWN_PARTS)
    with pytest.raises(InputError) as refusal:
        open_study(design(keys), plugins=[tmp_path / "own.py"])
    said = f"{conflict.key}: {conflict.reason}; {conflict.fix or 'use '}"
    pattern = re.sub(r"\\{\w+\\}", ".+", re.escape(said.replace("{{", "{").replace("}}", "}")))
    assert re.search(pattern, str(refusal.value).replace("stage.2.", ""))


def test_the_manual_lists_the_same_pairs():
    page = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    section = page.split("## Features that do not go together")[1].split("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    assert [row[:2] for row in rows[1:]] == [[one.feature, one.other] for one in CONFLICTS]
    assert all(len(row) == 3 for row in rows)


@pytest.mark.parametrize("blocks", [{"sizes": [2, 4]}, {"size": 4, "stratify": "sex"}])
def test_blocks_allocate_alike_with_an_early_endpoint_or_without(blocks):
    def arms(keys):
        keys = design(SEX | {"design": {"rule": "block"} | blocks} | keys)
        (scenario,), seen = open_study(keys).scenarios, []
        watched(scenario, range(20), lambda *now: seen.append(np.array(now[2])))
        return np.array(seen)

    noted = {"stopping": deciding("note", early=True)}
    assert (arms(EARLY | noted) == arms({"delay": 10})).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_trial_in_blocks_of_random_sizes_is_replayed_with_an_early_endpoint():
    data = pd.DataFrame({"arm": ["t1", "t2", "t1"], "outcome": [1, 0, 1], "early": [1, 0, 1]})
    blocks = {"design": {"rule": "block", "sizes": [2, 4]}, "replications": 10}

    def next_allocation(keys, columns, **options):
        found = ptw.analyze(data[columns], design=design(blocks | keys), **options)
        return found.query("metric == 'next_allocation'").estimate.tolist()

    alone = next_allocation({"delay": 10}, ["arm", "outcome"])
    assert (
        next_allocation(EARLY, list(data), early="early=1") == pytest.approx(alone)
        and alone[1] > 0.5
    )
