"""A guess that could change a figure is certain, or a question whose flags then work."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from support import write

import ptw

ARM = ["old"] * 6 + ["new"] * 6
TIME = [2, 3, 5, 7, 9, 11, 4, 8, 12, 14, 15, 19]
SEEN = [1, 1, 1, 0, 1, 1, 0, 1, 0, 1, 0, 0]
OTHER = [0, 1] * 6
SAMPLES = [
    stats.CensoredData.right_censored(TIME[part], [not seen for seen in SEEN[part]])
    for part in (slice(6), slice(6, 12))
]
LOG_RANK = stats.logrank(*SAMPLES).pvalue


def coded(event, censored):
    return [event if seen else censored for seen in SEEN]


@pytest.fixture
def run(cli):
    """The figures and facts, or with status=2 the question."""

    def run(columns, flags="", status=0):
        arm = {} if "TRTP" in columns or "arm" in columns else {"arm": ARM}
        pd.DataFrame(arm | columns).to_csv("trial.csv", index=False)
        said = cli("analyze", "trial.csv", *shlex.split(flags), "--format", "json", status=status)
        if status:
            return " ".join(said.err.split())
        facts = json.loads(said.out)
        return facts | {(r["metric"], r["treatment"]): r["estimate"] for r in facts["results"]}

    return run


def p_value(found):
    return next(r["estimate"] for r in found["results"] if r["metric"] == "ordinary_p_value")


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"time": TIME, "event": SEEN, "smoker": OTHER}, ""),
        ({"time": TIME, "PFS_CNSR": coded(0, 1)}, "--event PFS_CNSR"),
        ({"days": TIME, "relapse": SEEN}, "--event relapse"),
        ({"days": TIME, "vital status": coded("Dead", "Alive")}, ""),
        ({"os_months": TIME, "os_event": SEEN}, "--outcome os_months"),
        ({"pfs_days": TIME, "pfs_event": SEEN, "status": OTHER}, "--outcome pfs_days"),
        ({"pfs": TIME, "os": TIME[::-1], "pfs_cnsr": coded(0, 2), "died": OTHER}, "--time pfs"),
        ({"os": TIME, "pfs": TIME[::-1], "pfs_event": OTHER, "died": SEEN}, "--event died"),
        (
            {"a": TIME, "b": [1, 2, 1, 0, 1, 2, 3, 1, 0, 1, 0, 0]},
            "--time a --event b --event-value 1,2",
        ),
    ],
)
def test_certain_censoring(run, columns, flags):
    found = run(columns, flags)
    assert p_value(found) == pytest.approx(LOG_RANK)
    assert (found["events", "old"], found["events", "new"]) == (5, 2)


@pytest.mark.parametrize(
    ("columns", "flags", "answers"),
    [
        *(
            ({"time": TIME, name: coded(0, 1)}, f"--event {name}", ["--event-value 0"])
            for name in (
                "alive",
                "event_free",
                "no_event",
                "zensiert",
                "ongoing",
                "cens",
                "survival_status",
            )
        ),
        (
            {"time": TIME, "death_censored_loss": SEEN},
            "--event death_censored_loss",
            ["--event-value 1"],
        ),
        ({"time": TIME, "adverse_event": OTHER, "relapse": SEEN}, "", ["--event relapse"]),
        ({"time": TIME, "not_censored": SEEN}, "", ["--event-value 1"]),
        ({"time": TIME, "status": coded(2, 1)}, "", ["--event-value 2"]),
        ({"days": TIME, "dth": SEEN}, "--outcome days", ["--event dth", "--event-value 1"]),
        ({"pfs": TIME, "status": OTHER, "pd": SEEN}, "", ["--event pd", "--event-value 1"]),
        ({"time": TIME, "died": OTHER, "event": SEEN}, "", ["--event event"]),
        ({"y": TIME, "censored": coded(0, 1)}, "", ["--event censored"]),
        ({"os": TIME[::-1], "pfs": TIME, "event": SEEN}, "", ["--outcome pfs", "--event event"]),
    ],
)
def test_doubtful_censoring_is_asked_about(run, columns, flags, answers):
    for answer in answers:
        assert answer in run(columns, flags, status=2)
        flags += f" {answer}"
    assert p_value(run(columns, flags)) == pytest.approx(LOG_RANK)


def test_numeric_is_honored_beside_an_event_column(run):
    welch = stats.ttest_ind(TIME[:6], TIME[6:], equal_var=False).pvalue
    assert p_value(
        run({"days": TIME, "status": SEEN}, "--outcome days --numeric")
    ) == pytest.approx(welch)


def test_an_adtte_file_needs_only_its_endpoint(run):
    columns = {
        "USUBJID": [f"01-{n}" for n in range(12)] * 2,
        "TRTA": ARM[::-1] * 2,
        "TRTP": ARM * 2,
        "PARAMCD": ["PFS"] * 12 + ["OS"] * 12,
        "AVAL": TIME[::-1] + TIME,
        "CNSR": OTHER + coded(0, 1)[:-1] + [2],
        "SAFFL": ["Y", "N"] * 12,
    }
    assert "--where PARAMCD=PFS or --where PARAMCD=OS" in run(columns, status=2)
    found = run(columns, "--where PARAMCD=OS")
    assert p_value(found) == pytest.approx(LOG_RANK) and found["events", "old"] == 5
    assert found["file"] == [
        "Arms from column 'TRTP'. Order: as in the file.",
        "Left out by --where PARAMCD=OS: 12 of 24 rows (2, 3, 4, 5, 6, ...).",
        "Event column 'CNSR': '0' is an event at 'AVAL'; '1' or '2' is censored.",
    ]
    assert run(columns, "--where PARAMCD!=PFS --where SAFFL=y")["patients", "old"] == 3


def test_repeated_patients_are_asked_about(run):
    columns = {
        "id": [1, 2, 3, 1, 2, 3, 4, 5, 6, 4, 5, 6],
        "week": [4, 4, 4, 8, 8, 8] * 2,
        "y": SEEN,
    }
    assert re.search("--where week=8.*--id none", run(columns, status=2))
    for flags, patients in (("--where week=8", 3), ("--id none", 6), ("--id id,week", 6)):
        assert run(columns, flags)["patients", "new"] == patients


@pytest.mark.parametrize("name", ["Freq", "Anzahl"])
def test_counted_rows(run, name):
    columns = {"arm": list("aabb"), "y": [1, 0, 1, 0], name: [7, 13, 0, 9]}
    assert f"--count {name}" in run(columns, status=2)
    found = run(columns, f"--count {name}")
    assert [found[m, arm] for m in ("successes", "patients") for arm in "ab"] == [7, 0, 20, 9]
    urn = write({"design": {"rule": "rpw"}})
    assert "order of the patients" in run(columns, f"--count {name} --design {urn}", status=2)


@pytest.mark.parametrize("code", [-999, 999, -99.9, 8888])
def test_a_code_for_no_value_is_asked_about(run, code):
    columns = {"y": [code, *TIME[1:]]}
    assert re.search(f"--missing[ =]{code}", run(columns, status=2))
    found = run(columns, f"--missing {code}")
    assert (found["mean", "old"], found["pending", "old"]) == (7, 1)
    assert re.fullmatch(rf"No value in 'y': '{code}' in 1 row\.", found["file"][-1])
    found = run(columns, "--missing NA")
    assert found["mean", "old"] == pytest.approx((35 + code) / 6) and found["warnings"]


def test_a_code_is_kept_to_its_column(run):
    columns = {"time": TIME, "event": [9, *SEEN[1:]]}
    assert "--missing event=9" in run(columns, "--missing 9", status=2)
    found = run(columns, "--missing event=9")
    assert (found["events", "old"], found["pending", "old"]) == (4, 1)


def test_several_codes(run):
    found = run({"y": [1, 2, 9, 2, 2, 1, 1, 1, 1, 9, 2, 1]}, "--success-value 1 --missing 9")
    assert [found[m, a] for m in ("successes", "pending") for a in ("old", "new")] == [2, 4, 1, 1]
    graded = {"y": ["PD", "SD", "PR", "PD", "SD", "PD", "CR", "PR", "SD", "CR", "PD", "PR"]}
    assert "--failure-value PD,PR,SD" in run(graded, "--success-value CR", status=2).replace(
        "SD,PR", "PR,SD"
    )
    for flags in (
        "--success-value CR,PR",
        "--success-value cr --success-value pr",
        "--failure-value SD,PD",
    ):
        found = run(graded, flags)
        assert (found["successes", "old"], found["successes", "new"]) == (1, 4)
    assert "'RP'" in run(graded, "--success-value CR,RP")["warnings"][0]
    found = run({"y": coded("Yes, fully", "No")}, "--success-value 'Yes, fully'")
    assert found["successes", "old"] == 5


def test_a_row_with_no_arm(run):
    columns = {"arm": [*ARM[:10], "NA", ""], "y": SEEN}
    assert re.search("row 12.*--missing NA", run(columns, status=2))
    found = run(columns, "--missing NA")
    assert found["patients", "new"] == 4
    assert "Left out for no value in 'arm': 2 of 12 rows (12, 13)." in found["file"]


@pytest.mark.parametrize(
    "cells",
    [
        "20 Okt 2023|04 Dez 2023|09 Mai 2024",
        "20OKT23|04DEZ23|09MAI24",
        "okt-23|dez-23|mai-24",
        "3 de enero de 2024|1 de abril de 2024|2 de mayo de 2024",
        "20.X.2023|4.XII.2023|9.V.2024",
        "Q4 2023|Q1 2024|Q2 2024",
        "20102023|04122023|09052024",
        "Monday|Tuesday|Friday",
    ],
)
def test_what_could_be_a_date_is_not_sorted_as_ids(run, cells):
    columns = {"arm": list("aba"), "y": [1, 0, 1], "when": cells.split("|")}
    assert "write dates as 2024-01-31" in run(columns, "--order-by when", status=2)


@pytest.mark.parametrize(
    "cells",
    [
        "20OCT23|04DEC23|09JAN24",
        "20OCT23:09:00:00|20OCT23:10:00:00|09JAN24:08:00:00",
        "Oct 2023|Dec 2023|Jan 2024",
        "9:30|26:00|100:00",
        "Patient 9|Patient 10|Patient 11",
        "01-701-1015|01-701-1023|01-702-1001",
        "S-1999|S-2000|S-2001",
    ],
)
def test_dates_and_ids_that_are_certain(run, cells):
    first, _, last = cells = cells.split("|")
    found = run({"arm": list("aba"), "y": [1, 0, 1], "when": cells[::-1]}, "--order-by when")
    assert f"from '{first}' to '{last}'" in found["file"][0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--time time --outcome time", "keep one"),
        ("--event event --numeric", "does not go with --numeric"),
        ("--event-value 1 --success-value 1", "does not go with"),
        ("--time time --ordered a,b", "does not go with --ordered"),
        ("--event-value 2", "no patient has '2'"),
        ("--where time>3", "COLUMN=VALUE"),
        ("--where arm=neww", "no row has 'neww'"),
        ("--where site=1", "no column 'site'"),
        ("--where arm=old --where arm=new", "every row is left out"),
        ("--missing site=9", "'site' is not a column"),
        ("--count arm --arm arm", "is not a number"),
    ],
)
def test_a_flag_that_cannot_be_honored_is_refused(run, flags, words):
    assert words in run({"time": TIME, "event": SEEN}, flags, status=2)


@pytest.mark.parametrize(
    "flag", ["time", "event-value", "where", "count", "missing", "id", "encoding"]
)
def test_counts_take_no_flag_of_a_file(cli, flag):
    said = cli("analyze", "--counts", "1/2", "--counts", "1/3", f"--{flag}", "a=b", status=2)
    assert f"--{flag}: needs a file" in said.err


def test_the_design_file_holds_the_flags(run, cli):
    columns = {
        "arm": ARM * 2,
        "set": [1] * 12 + [2] * 12,
        "site": ["x"] * 23 + ["y"],
        "a": TIME + TIME[::-1],
        "b": coded(2, 1) * 2,
    }
    table = {"time": "a", "event": "b", "event_value": 2, "where": {"set": 1, "site": "x"}}
    keys = {"seed": 1, "design": {"rule": "complete"}, "data": table | {"missing": [-9, "NA"]}}
    flags = f"--design {write(keys)} --resamples 9"
    assert p_value(run(columns, flags)) == pytest.approx(LOG_RANK)
    found = run(columns, f"{flags} --where set=2 --event-value 1")
    assert (found["events", "old"], found["patients", "new"]) == (1, 5)
    assert found["file"][-1].endswith("[data]: event_value, where.")
    assert p_value(
        {"results": ptw.analyze("trial.csv", **table).to_dict("records")}
    ) == pytest.approx(LOG_RANK)
    Path("trial.toml").write_text('[design]\nrule = "rpw"\n[data]\nevent_values = 2')
    for command in (["analyze", "trial.csv", "--design"], ["simulate"]):
        assert "did you mean 'event_value'" in cli(*command, "trial.toml", status=2).err


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"died": [*SEEN[1:], "lost"]}, "--outcome died --better lower"),
        ({"outcome": [*TIME[1:], "lost"]}, ""),
        ({"outcome": [*SEEN[1:], "lost"]}, "--ordered 0,1"),
        ({"time": TIME, "event": [*SEEN[1:], "lost"]}, ""),
    ],
)
def test_a_strange_outcome_may_be_pending_or_lost(run, columns, flags):
    asked = run(columns, flags, status=2)
    assert "--missing" in asked and "--lost-value" in asked
    assert run(columns, f"{flags} --lost-value lost")["lost", "new"] == 1
    assert run(columns, f"{flags} --missing lost")["pending", "new"] == 1


def test_lost_is_not_offered_for_a_column_that_it_does_not_apply_to(run):
    asked = run({"time": [*TIME[1:], "lost"], "event": SEEN}, "--time time --event event", status=2)
    assert "--missing lost" in asked and "--lost-value" not in asked


def test_a_likely_outcome_is_offered_but_its_direction_is_still_asked(run):
    columns = {"age": TIME, "died": SEEN}
    assert run(columns, status=2).endswith("as in --outcome died (which has '1', '0')")
    assert "--better lower" in run(columns, "--outcome died", status=2)
    assert "--better lower" in run({"died": [*SEEN[1:], "lost"]}, "--outcome died", status=2)
