"""What `ptw explain`, `ptw rules` and the terminal's table say."""

import re
import subprocess
import sys

import pytest
from support import CONFIGS, design_for, scenario, write

from ptw.catalog import Catalog
from ptw.commands.studies import open_study
from ptw.parts.part import Part
from ptw.reports.words import decision_topics, design_topics, trial_topics
from ptw.rules.table import RULES

PARTS = [(kind, part) for kind, parts in Catalog().tables().items() for part in parts.values()]


def topics(keys):
    study = open_study(keys)
    return trial_topics(study) | design_topics(study) | decision_topics(study)


@pytest.mark.parametrize(
    ("name", "phrases"),
    {
        "adaptr": [
            "There is no control", "The risk is 0.25 on A, 0.2 on B and 0.3 on C", "100 more",
            "to the power 1 or 0.5", "below 0.2", "Until the first look they are equal",
            "17 interim looks, when 300, 400, 500, …, 1,900 responses",
            "at most 0.0185682, that arm is dropped. This is repeated", "at least 0.9814318",
            "within 0.05 in risk of each other is at least 0.9", "most likely to be the best",
        ],
        "arrest": [
            "the control “standard”", "exactly, 15 to each arm", "below 0.25",
            "30, 60, 90 and 120 patients", "better than standard is at least 0.986",
            "ECMO wins", "worse than standard is at least 0.986, the trial stops for harm",
        ],
        "esett": [
            "100 to each arm", "posterior variance ÷ its patients) to the power 0.5",
            "under 0.05 is suspended", "1. At the end: if an arm's probability of being the worst",
            "3. At each look from 400 patients on, and at the end",
            "4. At each interim look from 400 patients on", "that look's probabilities",
        ],
        "thall-wathen": ["0.25, 0.35 or 0.45 on B", "n/2N", "Beta(0.5, 0.5)", "199 interim"],
        "normal-margin": [
            "2.5 on A", "s²/(n − 1)", "√m/(√m + m)", "but for the control's share",
            "by more than 0.5 in mean is at most 0.1",
        ],
        "survival": [
            "12 on control and 12 or 18 on new", "5 per unit of time, then 10 from time 6",
            "ends at 250 events", "0.05 within a time of 12", "Gamma(shape 1, rate 17)",
            "125 and 188 events", "O'Brien–Fleming", "250 planned events", "not binding",
            "log-rank test of new against control, one-sided for benefit, at level 0.025",
        ],
        "ordinal": ["6 categories", "1 or 2 on new", "Dirichlet(1, 1,", "every 20 patients"],
    }.items(),
)  # fmt: skip
def test_a_protocol_is_said_back_in_order(cli, name, phrases):
    rest = " ".join(cli("explain", CONFIGS / f"{name}.toml").out.split())
    for phrase in phrases:
        assert phrase in rest
        rest = rest[rest.index(phrase) :]


def test_sweeps_and_designs_are_said_once_each():
    found = topics(
        scenario(patients=[20, 40, 1000], delay=3, dropout={"t2": 0.15}, trend={"size": 0.4})
        | {"stopping": {"rule": "urn", "balls": 7}, "analysis": {"critical": 2.143}}
        | {"design": [{"name": "T", "rule": "thompson", "cap": 0.9}, {"rule": "rpw", "delay": 0}]}
    )
    assert found["Patients"] == ["At most 20, 40 or 1,000 in each trial."]
    assert found["Delay"][0] == "For “T”: Each response is known after 3 more patients."
    for topic, words in [
        ("Dropout", "0 on t1 and 0.15 on t2"),
        ("Trend", "log odds of success shifts by 0.4"),
        ("Stopping", "7 balls"),
        ("At the end", "however the trial ends"),
        ("Test", "critical value 2.143"),
        ("T", "above 0.9"),
    ]:
        assert " ".join(found[topic]).count(words) == 1


def test_what_holds_in_only_some_scenarios_says_so():
    said = topics(scenario(design={"name": "d", "cap": [1, 0.7]}))["d"]
    assert said[-1] == "For some scenarios: No open arm's probability goes above 0.7."


def test_a_bound_that_is_switched_off_does_not_shift_the_others():
    decision = {"when": "better", "above": {"by_look": [1, 0.99, 0.9]}, "then": "success"}
    said = topics(scenario(stopping={"looks": [5, 10], "decision": decision}))["Stopping"][-1]
    assert "At look 2 and the end" in said and "0.99 and 0.9 in turn" in said


@pytest.mark.parametrize("name", RULES)
def test_a_rules_words_change_with_each_of_its_numbers(name):
    rule = RULES[name]
    assert rule.words is not Part.words
    rates = (0.2, 0.4) if rule.two_arms_only else (0.2, 0.4, 0.6)
    base = design_for(name, 20) | {"name": "d"} | ({"gfu": 3} if "gfu" in rule.Keys.known() else {})

    def said(**keys):
        return " ".join(topics(scenario(name, 20, rates, base | keys))["d"])

    for key, field in rule.Keys.known().items():
        if isinstance(field.default, float):
            assert "0.625" in said(**{key: 0.625}) and "0.625" not in said()
        elif key == "prior":
            assert "Beta(2, 3)" in said(prior=[2, 3])


def test_priors_that_were_left_out_are_told_in_the_terminal_alone(cli):
    def said(rule="thompson", design=(), **keys):
        out = cli("explain", write(scenario(rule, design=design, **keys))).out
        return " ".join(out.partition("Default priors")[2].split())

    stopping, flat = {"rule": "posterior", "every": 10, "success": 0.99}, {"prior": [1, 1]}
    both = said(stopping=stopping)
    assert "[design], so by default the allocation will use the prior Beta(1, 1)" in both
    assert "[stopping], so by default the decisions will use the prior Beta(0.5, 0.5)" in both
    assert "allocation differs from that of the decisions" in both
    assert "default" not in str(topics(scenario("thompson", stopping=stopping)))
    one = said("gittins", stopping=stopping | flat)
    assert "[design]" in one and "[stopping]" not in one and "differs" not in one
    shared = said("rpw", stopping=stopping, analysis={"test": "bayes"})
    assert "[analysis], so by default the decisions and the test" in shared
    assert "for some arms" in said(design={"prior": {"t1": [2, 2]}})
    assert not said(design=flat, stopping=stopping | {"prior": [2, 2]})
    assert not said("rpw", analysis={}, stopping={"rule": "spending", "every": 10})


def test_blocks_are_said_to_change_with_the_arms():
    treatments = {"names": ["control", "A", "B"], "mean": [0, 0, 0]}
    for opens in ({"opens": {"B": 8}}, {}):
        said = str(topics(scenario("block", treatments=treatments | opens)))
        assert ("blocks of 4 patients at the start" if opens else "blocks of 6 patients.") in said


def test_explaining_runs_nothing_and_draws_nothing(tmp_path):
    code = (
        "import sys; from ptw.cli import app\n"
        f"app(['explain', {str(CONFIGS / 'esett.toml')!r}], standalone_mode=False)\n"
        "sys.exit(bool({'matplotlib', 'jinja2', 'pandas'} & {*sys.modules}))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("kind", "part"), PARTS, ids=[part.name for _, part in PARTS])
def test_every_part_is_listed_and_explained(cli, kind, part):
    assert f"\n  {part.name} " in cli("rules").out
    said = cli("rules", part.name.upper()).out
    assert f"{part.name} ({kind.role}," in said
    for key, field in part.Keys.known().items():
        assert key == kind.chooser or (f"\n  {key} " in said and field.description), key
    assert part.source in " ".join(said.split())


def test_an_unknown_part_gets_a_suggestion(cli):
    assert "did you mean 'spending'" in cli("rules", "spendng", status=2).err


def table(cli, **treatments):
    keys = scenario("block", 12, None, treatments=treatments, analysis={})
    header, rule, *rows = cli("exact", write(keys)).out.split("\n\n")[1].splitlines()
    spans = [slice(*dashes.span()) for dashes in re.finditer("-+", rule)]
    return [{header[span].strip(): row[span].strip() for span in spans} for row in rows]


def test_the_table_keeps_harm_out_of_the_power(cli):
    helps, harms, null = table(cli, risk=[[0.8, 0.2], [0.2, 0.8], [0.5, 0.5]])
    assert float(helps["power"]) > 0.5 and float(helps["events"]) == 6
    assert (harms["power"], harms["harm declared"]) == ("", helps["power"])
    assert float(null["type I error"]) == pytest.approx(2 * float(null["harm declared"]), abs=2e-4)
    assert null["power"] == helps["type I error"] == ""
    plain, _ = table(cli, success=[[0.1, 0.9], [0.05, 0.9]])
    assert {"failures", "power"} < plain.keys() and "harm declared" not in plain


def test_the_files_own_words_and_what_a_drift_comes_to_are_told():
    labels = {"outcome": "death by day 28", "time": "months"}
    keys = scenario(treatments={"risk": [0.35, 0.2]}, trend={"size": -0.43}, labels=labels)
    said = topics(keys)
    assert said["Outcome"][0] == "The outcome is death by day 28."
    assert said["Timing"] == ["Time is in months."]
    assert said["Trend"][-1] == "A shift of -0.43 takes a risk of 0.35 to 0.259."
