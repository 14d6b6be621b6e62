"""What a design sets for itself, and keys that are easily misread."""

from pathlib import Path

import pytest
from support import scenario, write

import ptw
from ptw.commands.studies import open_study

SHARED = {
    "stopping": {"rule": "posterior", "every": 3, "success": 0.9},
    "analysis": {"test": "wald"},
    "trend": {"size": 1},
}


@pytest.mark.parametrize("key", SHARED)
def test_a_design_can_do_without_a_table_of_the_file(key):
    (without,) = open_study(scenario(design={key: False}, **SHARED)).scenarios
    (never,) = open_study(scenario(**{k: v for k, v in SHARED.items() if k != key})).scenarios
    assert without.resolved == never.resolved and key not in without.resolved


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"stopping": {}}, "stopping = false"),
        ({"stopping": {"rule": "None"}}, "stopping = false"),
        ({"analysis": {"test": "none"}}, "analysis = false"),
        ({"design": {"delay": False}}, "delay: false cannot be used"),
        ({"delay": 0.92}, 'counts patients; for a time, write .*"fixed", mean = 0.92'),
        ({"design": {"control_share": "1/3"}}, "control_share: '1/3' cannot be used; give a dec"),
    ],
)
def test_a_slip_gets_its_fix(keys, advice):
    with pytest.raises(ptw.InputError, match=advice):
        open_study(scenario(**keys))


def test_a_delay_in_patients_is_doubted_only_beside_a_rate():
    assert not open_study(scenario(delay=1)).warnings
    (warning,) = open_study(scenario(delay=1, accrual={"rate": 20})).warnings
    assert "counts patients" in warning


def test_a_real_trials_design_can_do_without_too(cli):
    design = write(scenario("complete", 8, design={"stopping": False, "early": False}, **SHARED))
    Path("data.csv").write_text(cli("trial", design, "--format", "csv").out)
    assert "look" not in cli("analyze", "data.csv", "--design", design).out.casefold()
