"""Trial data files: every form gives the clean file's result, or an error that names the row."""

import io
import random
import re
import subprocess
import sys
import zipfile
from collections import Counter
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ptw.data.read_options import ReadOptions
from ptw.data.reader import read_trial
from ptw.data.sheet import read_sheet
from ptw.errors import InputError

NAN = np.nan
CLEAN = "id,arm,outcome\n1,Thé,1\n2,placebo,0\n3,Thé,\n4,placebo,1\n5,Thé,0\n"
TABLE = [line.split(",") for line in CLEAN.splitlines()]


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "trial.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    def read(content, **options):
        named = {key: options.pop(key) for key in vars(ReadOptions()) if key in options}
        return read_trial(save(content), ReadOptions(**named), **options)

    return read


def table(**columns):
    """CSV text from columns of cells separated by `|`, with arms A and B in turn."""
    cells = [[name, *column.split("|")] for name, column in columns.items()]
    arms = ["arm", *("AB"[patient % 2] for patient in range(len(cells[0]) - 1))]
    return "\n".join('"' + '","'.join(row) + '"' for row in zip(arms, *cells, strict=True))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def repacked(raw, change, part="xl/worksheets/sheet1.xml"):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(raw)) as old,
        zipfile.ZipFile(out, "w", 8, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


def coded(yes, no, pending=""):
    return (
        CLEAN.replace(",1\n", f",{yes}\n")
        .replace(",0\n", f",{no}\n")
        .replace(",\n", f",{pending}\n")
    )


def assert_clean(trial):
    assert (trial.names, trial.control, trial.kind) == (("placebo", "Thé"), 0, "binary")
    assert_array_equal(trial.arm, np.int8([1, 0, 1, 0, 1]), strict=True)
    assert_array_equal(trial.response, [1, 0, NAN, 1, 0])


TYPED = [TABLE[0], *([int(n), arm, int(y) if y else None] for n, arm, y in TABLE[1:])]
XLSX = workbook(Data=TYPED)
FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Trial 7, final, locked, signed\nOutcome:,day 28\n\n" + CLEAN,
    "title with commas": "Trial, final, locked\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n3", "\n\n , ,\n3") + ",,\n\n",
    "spaces": CLEAN.replace(",", "\u00a0 , ").replace("\n", " \u200b\n"),
    "quotes and spaces": "\n".join(" , ".join(f'"{cell}"' for cell in row) for row in TABLE),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "rows end in a comma": CLEAN.replace("\n", ",\n").replace("outcome,", "outcome"),
    "row names": CLEAN.removeprefix("id"),
    "header case": CLEAN.replace("arm,outcome", "Treatment Group,RESPONSE"),
    "label case": CLEAN.replace("3,Thé", "3,T HE\u0301"),
    "decimal zeros": coded("1.0", "0.0", "NaN"),
    "decimal commas": coded('"1,0"', '"0,00"', "."),
    "exponents": coded("1.00E+00", "0e0"),
    "yes": coded("Yes", "NO", "NA"),
    "y": coded("y", "N", "n/a"),
    "true": coded("TRUE", "false", "#N/A"),
    "success": coded("Success", "failure", "pending"),
    "s": coded("S", "f", "-"),
    "xlsx": XLSX,
    "xlsx of text": workbook(Data=TABLE),
    "xlsx of booleans": workbook(
        Data=[[*row[:2], {1: True, 0: False}.get(row[2], row[2])] for row in TYPED]
    ),
    "xlsx with titles": workbook(Data=[["Trial"], [], *([None, *row] for row in TYPED)]),
    "xlsx second sheet": workbook(Notes=[["Read me"]], Empty=[], Data=TYPED),
    "xlsx understated size": repacked(XLSX, lambda xml: xml.replace(b"A1:C6", b"A1:B2")),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert_clean(read(FORMS[form]))


def test_a_data_frame_gives_the_clean_result():
    assert_clean(read_trial(pd.read_csv(io.StringIO(CLEAN)), ReadOptions()))
    frame = pd.read_csv(io.StringIO("arm,outcome\nA,1\nNone,0"))
    with pytest.raises(InputError, match=r"row 2.*keep_default_na"):
        read_trial(frame, ReadOptions())


def test_rows_are_numbered_as_the_user_sees_them(read):
    assert read('sep=,\nTitle\n\narm,y,note\nA,1,"a\nb"\n\nB,0,\n').rows.tolist() == [5, 8]
    assert read(FORMS["xlsx with titles"]).rows.tolist() == [4, 5, 6, 7, 8]


def test_a_sheet_keeps_cells_as_typed(save):
    sheet = read_sheet(save("Table 1\nmetric;value\nbias;0,500\nNA;007\n"))
    assert (sheet.header, sheet.rows) == (
        ["metric", "value"],
        [(3, ["bias", "0,500"]), (4, ["NA", "007"])],
    )


def test_reading_text_imports_nothing_heavy(save):
    script = (
        "import sys, pathlib, ptw.data.sheet as s; s.read_sheet(pathlib.Path(sys.argv[1]));"
        "sys.exit(bool({'pandas', 'openpyxl', 'scipy', 'numba'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script, save(CLEAN)], check=True)


def test_a_patient_is_never_taken_for_the_header(read):
    trial = read("trt,result\ntreatment,success\ncontrol,failure\n")
    assert trial.rows.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("labels", "options", "names", "control"),
    [
        ("dose 10|dose 2|dose 1", {}, ("dose 1", "dose 2", "dose 10"), 0),
        ("A|Control|B", {}, ("Control", "A", "B"), 0),
        ("None|NA|none", {"control": "NA"}, ("NA", "None"), 0),
        ("1|0|1.0", {}, ("0", "1"), 0),
        ("total|partial|total", {}, ("partial", "total"), 0),
        ("A|placebo|B", {"control": " b"}, ("B", "A", "placebo"), 0),
        ("a|a|a", {"names": ["Z", "A", "placebo"]}, ("Z", "A", "placebo"), 0),
        ("a|z|a", {"names": ["Z", "A"], "control": "a"}, ("Z", "A"), 1),
    ],
)
def test_arms_and_control(read, labels, options, names, control):
    trial = read("arm,y\n" + "".join(f"{label},1\n" for label in labels.split("|")), **options)
    assert (trial.names, trial.control) == (names, control)
    assert [names[arm].lower() for arm in trial.arm] == labels.lower().replace(".0", "").split("|")


@pytest.mark.parametrize(
    ("cells", "options", "response", "label"),
    [
        ("1|0|", {"success_value": "0"}, [0, 1, NAN], "0"),
        ("0|0|0", {"success_value": "1"}, [0, 0, 0], "1"),
        ("Y|N|yes", {"success_value": "no"}, [0, 1, 0], "N"),
        ("Survived|died|NA", {"success_value": "survived"}, [1, 0, NAN], "Survived"),
        ("alive|died|died", {"failure_value": "died"}, [1, 0, 0], "alive"),
        ("died|died", {"success_value": "Alive", "failure_value": "died"}, [0, 0], "Alive"),
        ("1|2|2", {"success_value": "1"}, [1, 0, 0], "1"),
        ("+|-|", {"success_value": "+"}, [1, 0, NAN], "+"),
        ("|NA", {}, [NAN, NAN], "1"),
        ("1|0|2", {"numeric": True}, [1, 0, 2], None),
        ("1,5|−2|1.234,5|NA", {}, [1.5, -2, 1234.5, NAN], None),
        ("1,234|0,125", {}, [1.234, 0.125], None),
        ("1,234|2.5|1e-3", {}, [1234, 2.5, 0.001], None),
        ("1.234|2.500", {}, [1.234, 2.5], None),
    ],
)
def test_outcomes(read, cells, options, response, label):
    trial = read(table(outcome=cells), **options)
    assert_array_equal(trial.response, response)
    assert (trial.kind, trial.success_label) == ("binary" if label else "numeric", label)


def test_semicolons_imply_decimal_commas(read):
    assert read("arm;y\nA;1,234\nB;2,500").response.tolist() == [1.234, 2.5]


@pytest.mark.parametrize(
    "event", [{"event": "1|0|"}, {"Status": "dead|alive|"}, {"censored": "no|yes|"}]
)
def test_censored_times(read, event):
    trial = read(table(time="3.5|8|", **event))
    assert (trial.kind, trial.event.tolist()) == ("censored", [True, False, False])
    assert_array_equal(trial.response, [3.5, 8, NAN])


@pytest.mark.parametrize(
    "cells",
    [
        "10|9|10|-1,5",
        "P10|p9|P10|P1",
        "2024-02-01|2024-01-13|2024-02-01|2023-12-31",
        "01/02/2024|13/01/2024|1/2/2024|31/12/2023",
        "2/1/24|1/13/24|2/1/24|12/31/23",
        "01.02.2024|03.01.2024|01.02.2024|04.12.2023",
        "1 Feb 2024|13-Jan-24|01FEB2024|December 31, 2023",
        "1/13/2024 1:00 PM|1/13/2024 9:00 AM|1/13/2024 13:00|1/13/2024 12:30 AM",
    ],
)
def test_order_is_stable_by_numbers_ids_or_dates(read, cells):
    trial = read(
        table(when=cells, y="1|0|0|", sex="F|m|M|f"), order="When", covariates={"Sex": ["M", "F"]}
    )
    assert (trial.rows.tolist(), trial.arm.tolist()) == ([5, 3, 2, 4], [1, 1, 0, 0])
    assert_array_equal(trial.response, [NAN, 0, 1, 0])
    assert_array_equal(trial.levels, np.int8([[1, 0, 1, 0]]), strict=True)


def test_times_of_enrolment_and_response(read):
    typed = [
        ["arm", "y", "a", "b"],
        ["A", 1, datetime(1970, 1, 2), datetime(1970, 1, 13, 12)],
        ["B", None, datetime(1970, 2, 1)],
    ]
    for content in (
        workbook(Data=typed),
        table(y="1|", a="1|31", b="12.5|"),
        table(y="1|", a="02/01/1970|01/02/1970", b="13/01/1970 12:00|"),
    ):
        trial = read(content, enrolled="a", responded="b")
        assert_array_equal([trial.enrolled, trial.responded], [[1, 31], [12.5, NAN]])


@pytest.mark.parametrize(
    "content",
    ["arm\nA\nB\nB\n", "A trial, part 1\n\nid,arm\n1,A\n2,B\n3,B", "My trial\nArm\nA\nB\nB"],
)
def test_the_sequence_of_treatments_alone(read, content):
    trial = read(content, outcome_optional=True)
    assert (trial.has_outcome, trial.arm.tolist(), trial.levels.shape) == (False, [0, 1, 1], (0, 3))


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (table(id14="1|0"), {"outcome": "id14"}, "--success-value 0"),
        (CLEAN + "6,placebo,1\n7,placbo,1", {}, "row 8.*typo"),
        (table(y="well|well|well|wel"), {"success_value": "well"}, "row 5.*typo"),
        (CLEAN + "5,Thé,0", {}, "row 7.*occurs again"),
        (table(y="3.5|8", death="1|0"), {}, "--event"),
        (table(time="3.5|8", status="1|0"), {}, "'1' is taken as an event"),
        ("arm,y\nDrug,1\nUsual care,0", {}, "--control 'Usual care'"),
        (FORMS["xlsx second sheet"], {}, "read the sheet 'Data'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubts_are_warned_of(read, content, options, warning):
    (text,) = read(content, **options).warnings
    assert re.search(warning, text)


def test_a_clean_file_has_no_warning(read):
    assert read(CLEAN).warnings == ()


def test_a_sheet_is_chosen_by_name(read):
    assert_clean(read(workbook(Old=TYPED[:3], New=TYPED), sheet="new"))


REFUSALS = [
    ("", {}, "is empty"),
    ("arm,outcome\n", {}, "no patients"),
    (b"\xd0\xcf\x11\xe0", {}, "cannot be read as xls"),
    (CLEAN.encode() + "6,Thé,1".encode("cp1252"), {}, "line 7.*UTF-8"),
    (XLSX[:-99], {}, "damaged"),
    (workbook(Old=TYPED, New=TYPED), {}, "'Old', 'New'.*--sheet"),
    (workbook(Data=[*TYPED, [6, "Thé", "=1-0"]]), {}, "row 7.*never calculated"),
    (XLSX, {"sheet": "Date"}, "no sheet 'Date'"),
    (CLEAN, {"sheet": "Data"}, "not a workbook"),
    (CLEAN + "6,Thé", {}, "row 7.*this row has 2"),
    (CLEAN + "6,Thé,0,5", {}, "row 7.*this row has 4"),
    ("arm,y,note\nA,2,\nB,3,5,\n", {}, "row 3.*this row has 4"),
    ('arm,y,note\nA,1,"tall\nB,0,"x"\n', {}, "row 2.*quote"),
    (CLEAN + "Total,5,1", {}, "row 7.*summary"),
    (CLEAN + "Total (5),Thé,1", {}, "row 7.*summary"),
    (CLEAN + ",Total,1", {}, "row 7.*summary"),
    (CLEAN + ",,2", {}, "row 7.*not an arm"),
    (CLEAN + "6,placebo.,1", {}, "row 7.*nearly the arm 'placebo'"),
    (CLEAN + CLEAN, {}, "row 7.*repeats the header"),
    (CLEAN + "6,Thé,2", {}, "row 7.*'2' is neither '1' nor '0'.*--numeric"),
    (CLEAN + "6,Thé,s", {}, "row 7.*'s' is neither"),
    (CLEAN + "6,Thé,2", {"success_value": "0"}, "row 7.*'2' is neither"),
    (CLEAN, {"names": ["placebo", "tea"]}, "row 2.*'Thé' is not among"),
    (CLEAN, {"names": ["Thé", "thé"]}, "differ only in case"),
    (CLEAN, {"control": "plasebo"}, "no arm 'plasebo'"),
    (CLEAN, {"outcome": "cure"}, "no column 'cure'.*'id', 'arm', 'outcome'"),
    (CLEAN, {"arm": "arm", "outcome": "arm"}, "given twice"),
    (CLEAN, {"success_value": "1", "numeric": True}, "leave one out"),
    (CLEAN, {"responded": "id"}, "--enrolled"),
    (CLEAN, {"covariates": {"id": ["1", "2"]}}, "row 4.*levels"),
    ("arm,y\nA,1\na,0", {}, "only arm"),
    ("arm,y\n" + "".join(f"t{arm},1\n" for arm in range(21)), {}, "limit is 20"),
    ("a,b\nA,1\nB,0", {}, "'a', 'b'.*--arm and --outcome"),
    ("arm\nA\nB", {"outcome_optional": True, "success_value": "1"}, "no outcome column"),
    (table(group="x|y", y="1|0"), {}, "'arm', 'group'.*--arm"),
    (table(outcome="1|0", response="0|1"), {}, "'outcome', 'response'.*--outcome"),
    (table(death="1|0"), {"outcome_optional": True}, "--outcome"),
    (table(death="1|0"), {"outcome": "death"}, "--success-value"),
    (table(y="1|2|2|1"), {}, "--success-value"),
    (table(y="alive|dead"), {}, "--success-value"),
    (table(y="alive|dead"), {"success_value": "alvie"}, "'alvie'.*'alive', 'dead'"),
    (table(y="dead|dead"), {"success_value": "daed"}, "'daed'"),
    (table(y="alive|dead|dead|ded"), {"success_value": "alive"}, "row 5.*'ded'"),
    (table(y="2.5|3.5|7"), {"numeric": False}, "--success-value"),
    (table(y="2.5|3.5|<1"), {}, "row 4.*not a number"),
    (table(y="2.5|3.5|1e999"), {}, "row 4.*not a number"),
    (table(y="2.5|3.5|4,5"), {}, "row 4.*decimal mark"),
    (table(y="980|1,234"), {}, "row 3.*could be 1234 or 1.234"),
    ("arm;y\nA;980\nB;1.234", {}, "row 3.*could be"),
    (table(time="3|8", cens="1|0"), {}, "--event-value 0 or --event-value 1"),
    (table(time="3|8", status="1|2"), {}, "--event-value 2"),
    (table(time="3|8", event="0|"), {}, "row 3.*censored"),
    (table(time="3|-8", event="1|0"), {}, "row 3.*negative"),
    (table(time="3|", event="0|1"), {}, "row 3.*no time"),
    (table(y="1|0", d="01/02/2024|03/02/2024"), {"order": "d"}, "row 2.*which part is the day"),
    (table(y="1|0", d="2024-01-02|2024-02-30"), {"order": "d"}, "row 3.*not a date"),
    (table(y="1|0", d="1|"), {"order": "d"}, "row 3.*order"),
    (table(y="1|0", d="2|1"), {"enrolled": "d"}, "row 3.*--order-by"),
    (table(y="1|0", d="1|5", e="2|2"), {"enrolled": "d", "responded": "e"}, "row 3.*before"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=rf"trial\.csv.*{message}"):
        read(content, **options)


def test_limits(read, save):
    with pytest.raises(InputError, match="1,000,000 rows"):
        read("arm,y\n" + "A,1\n" * 1_001_000)
    filled = b"<row><c><v>1</v></c></row>" * 1_001_000
    with pytest.raises(InputError, match="1,000,000 rows"):
        read(repacked(XLSX, lambda xml: xml.replace(b"</sheetData>", filled)))
    with pytest.raises(InputError, match="unpacks to more"):
        read(repacked(XLSX, lambda xml: bytes(101 * 2**20)))
    with pytest.raises(InputError, match="20,000,000 cells"):
        read(workbook(Data=[{"XFD": "far"}, *[["A"]] * 1_300]))
    path = save(CLEAN)
    with path.open("ab") as file:
        file.truncate(101 * 2**20)
    with pytest.raises(InputError, match="100 MB"):
        read_sheet(path)


def test_a_damaged_file_raises_only_input_errors(read):
    chance = random.Random(0)
    pieces = [
        *(bytes([byte]) for byte in b'\0\n\t",;.-/ 019e<>\x81\xff'),
        b"",
        "²".encode(),
        b"9" * 5000,
    ]

    def damaged(raw):
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(raw) + 1)
            raw = raw[:place] + chance.choice(pieces) + raw[place + chance.choice([0, 1, 1, 9]) :]
        return raw

    timed = table(
        time="3.5|8|2", event="1|0|1", a="2024-01-02|2024-01-03 10:00|2024-02-01", b="2024-03-01||"
    )
    timing = {"order": "a", "enrolled": "a", "responded": "b"}
    cases = [
        *((damaged(CLEAN.encode()), {"order": "id"}) for _ in range(300)),
        *((damaged(coded("up", "down").encode()), {"success_value": "up"}) for _ in range(100)),
        *((damaged(timed.replace('"', "").encode()), timing) for _ in range(300)),
        *((damaged(XLSX), {}) for _ in range(40)),
        *((repacked(XLSX, damaged), {}) for _ in range(60)),
    ]
    ends = Counter()
    for content, options in cases:
        try:
            trial = read(content, **options)
        except InputError:
            ends["refused"] += 1
        else:
            assert len(trial.arm) == len(trial.response) == len(set(trial.rows))
            ends["read"] += 1
    assert min(ends["read"], ends["refused"]) > 30
