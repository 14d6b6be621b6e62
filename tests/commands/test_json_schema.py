"""The JSON Schema, read by an independent validator."""

import json
import re
from functools import cache

import pytest
import tomli
from support import CONFIGS, ROOT, own_designs, scenario

from ptw.catalog import Catalog
from ptw.commands.json_schema import json_schema
from ptw.scenario.file_keys import FILE_KEYS
from ptw.scenario.schema import TrialKeys

Validator = pytest.importorskip("jsonschema").Draft7Validator
FILES = [*sorted(CONFIGS.glob("*.toml")), *sorted((ROOT / "tests/format-1").rglob("*.toml"))]


@cache
def validator():
    return Validator(json_schema(Catalog()))


def misspellings(keys):
    """Each key in turn with a letter added, but for the names that a user chooses."""
    for key, value in list(keys.items() if isinstance(keys, dict) else enumerate(keys)):
        if isinstance(key, str) and key in known() and key != "control":  # also an arm
            keys[key + "q"] = keys.pop(key)
            yield key
            keys[key] = keys.pop(key + "q")
        if isinstance(value, dict | list) and key not in ("cell", "margin"):
            yield from misspellings(value)


@cache
def known():
    return set(re.findall(r'"(\w+)": \{', json.dumps(validator().schema)))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_shipped_scenario_is_valid(path):
    validator().validate(tomli.loads(path.read_text("utf-8")))


@pytest.mark.parametrize("key", ["stopping", "follow_up"])
def test_a_design_may_do_without_a_key_but_not_ask_for_it(key):
    assert validator().is_valid(scenario(design={key: False}))
    assert not validator().is_valid(scenario(design={key: True}))


@pytest.mark.parametrize("name", ["esett", "survival", "platform", "plan"])
def test_no_misspelt_key_is_valid(name):
    keys = tomli.loads((CONFIGS / f"{name}.toml").read_text("utf-8"))
    verdicts = [(key, validator().is_valid(keys)) for key in misspellings(keys)]
    assert len(verdicts) > 8 and not [key for key, valid in verdicts if valid]


@pytest.mark.parametrize(
    ("valid", "changes"),
    [
        (True, {"patients": [10, 20], "treatments": {"success": [[0.1, 0.2], [0.3, 0.4]]}}),
        (True, {"treatments": {"success": {"a": 0.5, "b": [0.5, 0.7]}}}),
        (True, {"analysis": [{"test": "fisher"}, {"test": ["wald", "score"], "alpha": [0.1]}]}),
        (True, {"design": {"rule": ["rpw", "zelen"], "burn_in": [0, 4], "delay": [0, 2]}}),
        (True, {"stopping": {"decision": {"when": "best", "above": [0.9], "then": "success"}}}),
        (True, {"design": {"stage": [{"rule": "block", "length": [4, 8]}, {"rule": "rpw"}]}}),
        (False, {"design": {"stage": [{"rule": "block", "power": 1}]}}),
        (False, {"design": {"stage": [{"length": 4}]}}),
        (False, {"design": {"cap": 0.8}}),
        (False, {"patients": 0}),
        (False, {"patients": []}),
        (False, {"patients": "20"}),
        (False, {"design": {"rule": "rpq"}}),
        (False, {"design": {"rule": ["thompson", "zelen"], "power": 0.5}}),
        (False, {"design": {"rule": "rpw", "name": ["a", "b"]}}),
        (False, {"treatments": {"success": [0.5, 0.6], "sd": 1}}),
        (False, {"analysis": {"test": "fisher", "resamples": 100}}),
        (False, {"analysis": {"alpha": 5}}),
        (False, {"stopping": {"decision": {"when": "best", "above": 0.9}}}),
        (False, {"plan": {"power": [0.8, 0.9]}}),
    ],
)
def test_sweeps_ranges_and_the_keys_of_the_chosen_part(valid, changes):
    assert validator().is_valid(scenario() | changes) == valid


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"patients": 0}, ("patients",)),
        ({"design": [{"rule": "rpw", "floor": 2}]}, ("design", 0, "floor")),
        ({"design": {"rule": "rpq"}}, ("design", "rule")),
        (
            {"stopping": {"decision": [{"when": "best", "above": 0.9, "then": "win"}]}},
            ("stopping", "decision", 0, "then"),
        ),
    ],
)
def test_a_fault_is_laid_at_its_own_key(changes, place):
    """Taplo marks all of the value that an error is about, and looks no deeper."""
    assert {tuple(e.path) for e in validator().iter_errors(scenario() | changes)} == {place}


def test_no_table_hides_its_keys_from_taplo():
    tables = [one for one in validator().schema["definitions"].values() if "properties" in one]
    assert len(tables) > 5 and not [one for one in tables if "allOf" in one]


def test_it_has_every_key_of_the_file():
    assert validator().schema["properties"].keys() == {*FILE_KEYS, *TrialKeys.model_fields}


def test_the_command_prints_a_schema_that_knows_a_users_parts(cli, tmp_path):
    keys, (plugin,) = own_designs(tmp_path)
    schema = json.loads(cli("schema", "--plugin", plugin).out)
    Validator(schema).validate(keys)
    assert not validator().is_valid(keys)
