"""The warnings, advice and explanations that whole protocols meet say what is so."""

import re
from pathlib import Path

import pytest
from support import scenario, simulated, write

import ptw
from ptw.commands.studies import open_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WINS = {"when": "better", "above": 0.9, "then": "success"}
VISIT = {"name": "visit", "success": [0.3, 0.5], "correlation": 0.8, "predicts": True}


def stopping_words(keys):
    return " ".join(open_study(keys).scenarios[0].stopping.lines())


@pytest.mark.parametrize(
    ("treatments", "warned"),
    [
        ("mean = [0,0,0,0]", False),
        ("mean = [0,0,0,5]", True),
        ('mean = [0,0,0,5], names = ["a", "b", "c", "d"]', False),
        ("mean = [0,0,0,5], doses = [0, 1, 2, 3]", False),
    ],
)
def test_whole_numbers_for_four_arms_are_not_taken_for_decimals(tmp_path, treatments, warned):
    path = tmp_path / "trial.toml"
    path.write_text(f'patients = 40\ndesign.rule = "block"\ntreatments = {{ {treatments} }}\n')
    assert any("For decimals" in said for said in open_study(path).warnings) == warned


@pytest.mark.parametrize(("new", "warned"), [({"mild": 0.4, "severe": 0.6}, False), (0.6, True)])
def test_a_covariate_is_idle_only_if_it_is_so_under_every_truth(new, warned):
    by_level = {"control": 0.4, "new": new}
    keys = scenario(
        "block",
        success=None,
        treatments={"names": ["control", "new"]},
        covariate={"name": "severity", "levels": ["mild", "severe"]},
        truth=[{"name": "none", "success": [0.4, 0.4]}, {"name": "some", "success": by_level}],
    )
    idle = [said for said in open_study(keys).warnings if "covariate.1: does nothing" in said]
    assert bool(idle) == warned


def test_imputing_at_the_end_is_named_as_idle_even_with_dropout():
    def at_the_end(early):
        stopping = {"decision": WINS | {"at": "final", "early": early}}
        return scenario("block", 40, delay=5, dropout=0.4, endpoint=VISIT, stopping=stopping)

    assert any("early: does nothing" in said for said in open_study(at_the_end(True)).warnings)
    with_early, without = (simulated(at_the_end(early), 200) for early in (True, False))
    assert with_early["rejection_better", "t2"] == without["rejection_better", "t2"]


@pytest.mark.parametrize(
    ("treatments", "example"),
    [
        ({"categories": [0.3, 0.4, 0.3]}, r"odds_ratio = \[1, 1.5\]"),
        ({"sd": 2}, r"mean = \[0, 0.5\]"),
        ({}, r"success = \[0.6, 0.8\]"),
    ],
)
def test_a_missing_truth_is_shown_by_its_own_key(treatments, example):
    keys = scenario("block", success=None, treatments={"names": ["a", "b"], **treatments})
    with pytest.raises(ptw.InputError, match=f"such as {example}"):
        open_study(keys)


def test_a_level_is_said_to_be_compared_with_its_own_domains_control():
    domains = {"antiviral": ["none", "A"], "steroid": ["no", "dex"]}
    also = {"when": "worse", "below": 0.05}
    stopping = {"decision": WINS | {"by": "domain", "and": also}}
    keys = scenario("block", 40, None, treatments={"domains": domains, "risk": 0.3})
    words = stopping_words(keys | {"stopping": stopping})
    assert words.count("than its domain's control") == 2
    assert "none+no" not in words


def test_the_explanation_says_where_visits_are_not_used():
    futile = {"when": "predictive", "below": 0.05, "then": "futility"}
    stopping = {"looks": [20], "decision": [WINS | {"early": True}, futile]}
    words = stopping_words(scenario("block", 40, delay=5, endpoint=VISIT, stopping=stopping))
    assert "from the visits, but not at the end." in words
    assert "It does not use the visits." in words


@pytest.mark.parametrize(("success", "noted"), [((0.3, 0.6, 0.6), True), ((0.3, 0.5, 0.6), False)])
def test_the_terminal_says_whose_power_it_gives_where_the_best_tie(cli, success, noted):
    write(scenario("block", [30, 36], success, analysis={"test": "score"}, replications=50))
    shown = cli("simulate", "trial.toml", "--workers", "1").out
    assert ("the power is that of “t3”" in shown) == noted


def test_a_large_error_of_a_count_is_written_in_full(cli):
    stopping = {"looks": [20], "decision": WINS | {"above": 0.5}}
    write(scenario("complete", [3000, 4000], (0.5, 0.5), stopping=stopping, replications=50))
    shown = cli("simulate", "trial.toml", "--workers", "1").out
    assert re.search(r"and \d\d0 for counts", shown)


def test_a_minimum_of_responses_is_counted_in_the_subgroup_and_is_said_to_be():
    """Each arm has 20 responses in all, but could hardly have 19 of them in one level."""
    claim = {"when": "better", "above": 0, "by": "sex", "then": "graduate", "min_responses": 19}
    sex = {"name": "sex", "levels": ["F", "M"]}
    keys = scenario("block", 40, covariate=sex, stopping={"decision": claim})
    assert "that minimum in the subgroup itself" in stopping_words(keys)
    assert simulated(keys, 100)["rejection_better", "t2"][0] < 0.05


@pytest.mark.parametrize(("steroids", "listed"), [("wxyz", True), ("vwxyz", False)])
def test_many_regimens_do_not_bury_their_levels_in_the_terminal(cli, steroids, listed):
    treatments = {"domains": {"antiviral": list("abcde"), "steroid": list(steroids)}, "risk": 0.3}
    write(scenario("complete", 30, None, treatments=treatments, replications=5))
    shown = cli("simulate", "trial.toml", "--workers", "1").out
    assert "antiviral.b" in shown
    assert ("b+z" in shown) == listed
    assert ("25 regimens are in summary.csv" in shown) != listed
    assert "b+z" in Path("results/trial/summary.csv").read_text()
