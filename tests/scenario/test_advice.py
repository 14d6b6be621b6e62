"""Advice works when typed, and `ptw explain` refuses whatever `ptw simulate` would."""

import copy
import random
import re
import tomllib

import pytest
from generated import combinations, random_scenario, sometimes
from support import scenario, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared
from ptw.engines.simulate import simulate_trials
from ptw.outcomes.table import OUTCOMES

#: A list in words, such as `"wald", "t" or "score"`.
OPTIONS = r'((?:"?[\w-]+"?(?:, | or ))*"?[\w-]+"?)'


def drawn(outcome, rounds):
    """Yield random scenarios, of which some have keys that cannot be honored."""
    draw = random.Random(f"advice on {outcome}")
    for _ in range(rounds):
        for parts in combinations(draw, outcome):
            keys = random_scenario(draw, outcome, *parts)
            if "analysis" in keys:
                keys["analysis"] |= sometimes(draw, 0.15, stratify=["x", "site"])
            keys["design"] |= sometimes(draw, 0.05, stratify=["site"], late_burn_in=[2])
            yield keys


def refusal(keys):
    """Give the key that is refused and the fix, or two blanks."""
    try:
        open_study(keys)
    except ptw.InputError as error:
        return re.fullmatch(r"scenario: ([\w.]+): .*?; (.*)", str(error)).groups()
    return "", ""


def edited(keys, changes):
    """Set each path to its value. None removes it."""
    keys = copy.deepcopy(keys)
    for path, value in changes.items():
        *tables, last = (int(name) - 1 if name.isdigit() else name for name in path.split("."))
        table = keys
        for name in tables:
            table = table[name] if isinstance(name, int) else table.setdefault(name, {})
        if value is None:
            del table[last]
        else:
            table[last] = value
    return keys


def listed(words):
    return [word.strip('"') for word in re.split(", | or | and ", words)]


def readings(key, fix):
    """Yield the changes that each option of the advice asks for, if it names a value."""
    if found := re.fullmatch(r"under \[analysis\], set test = (.*?)(?:, and remove (.*))?", fix):
        removed = {f"analysis.{name}": None for name in listed(found[2])} if found[2] else {}
        yield from ({"analysis.test": test} | removed for test in listed(found[1]))
    elif "[[stopping.decision]] with" in fix:  # it asks for more than a value
        return
    elif found := re.search(rf"\buse {OPTIONS}(?:, and remove (.*))?$", fix):
        removed = {f"analysis.{name}": None for name in listed(found[2])} if found[2] else {}
        if not key.endswith(".when"):
            yield from ({key: option} | removed for option in listed(found[1]))
    elif found := re.search(r"(?:at least|at most) ([\d.]+)$", fix):
        yield {key: float(found[1])}
    elif found := re.search(r"(?:[Ww]rite|as in|Give it|add) (\w+) = (\{.*\}|-?[\d.]*\d)", fix):
        table = key.split(".") if key[-1].isdigit() else key.split(".")[:-1]
        path = ".".join([*table, found[1]])
        yield {path: tomllib.loads(f"value = {found[2]}")["value"]}
    elif re.search(r"[Rr]emove it\.?$", fix):
        yield {key: None}


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_key_is_not_refused_again_once_its_advice_is_typed(outcome):
    typed, failures = 0, []
    for keys in drawn(outcome, rounds=2):
        key, fix = refusal(keys)
        for changes in readings(key, fix):
            typed += 1
            if (again := refusal(edited(keys, changes)))[0] == key:
                failures.append((key, fix, changes, again[1]))
    assert typed > 50 and not failures


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_a_warning_goes_and_the_file_is_accepted_once_its_advice_is_typed(outcome):
    typed = 0
    for keys in drawn(outcome, rounds=4):
        for warning in () if refusal(keys)[0] else open_study(keys).warnings:
            for changes in readings(re.match(r"[\w.]+", warning)[0], warning.rpartition(". ")[2]):
                typed += 1
                assert warning not in open_study(edited(keys, changes)).warnings
    assert typed > 5


def test_adjusted_controls_with_times_to_an_event_get_advice_that_is_accepted():
    arms = {"median": [5, 6, 7], "opens": {"t3": 12}}
    keys = scenario("block", 40, None, treatments=arms, follow_up=6)
    keys["analysis"] = {"test": "randomization", "controls": "adjusted"}
    advised = list(readings(*refusal(keys)))
    assert advised
    for changes in advised:
        assert refusal(edited(keys, changes)) == ("", "")


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_what_the_loader_accepts_is_not_refused_by_a_run(outcome):
    accepted = [keys for keys in drawn(outcome, rounds=1) if not refusal(keys)[0]]
    assert len(accepted) > 5
    for keys in accepted:
        (one,) = open_study(keys).scenarios
        declared(simulate_trials(one, range(1)), one)


UNREACHABLE = {"constraint": {"power": 0.99, "at": [0.4, 0.5]}}


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        (scenario("block", analysis={"stratify": "site"}), "analysis.stratify"),
        (scenario("complete", 50_000, analysis={"exact": "conditional"}), "analysis.exact"),
        (scenario("optimal", 8, design=UNREACHABLE, analysis={}), "design.constraint.power"),
    ],
    ids=["strata", "size", "constraint"],
)
def test_explain_and_simulate_give_the_same_refusal(cli, keys, key):
    file = write(keys)
    said = cli("explain", file, status=2).err
    assert key in said and said == cli("simulate", file, "--workers", 1, "--quiet", status=2).err
