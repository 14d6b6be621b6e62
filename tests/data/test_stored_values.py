"""Values that a file stores in another way than a person sees them."""

import re
import struct
import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

from ptw.data.read_options import ReadOptions
from ptw.data.reader import read_trial
from ptw.errors import InputError

ARM = ["placebo", "new", "placebo", "new"]
Y = [0, 1, 1, 1]
TRIAL = pd.DataFrame({"arm": ARM, "y": Y})
WRITERS = {"sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trial"


def read(source, **columns):
    return read_trial(source, ReadOptions(**columns))


def assert_plain(trial):
    assert (trial.names, trial.arm.tolist()) == (("placebo", "new"), [0, 1, 0, 1])
    assert (trial.kind, trial.response.tolist()) == ("binary", Y)


@pytest.mark.parametrize(
    ("kind", "display", "hour"),
    [
        ("sav", "DTIME11", 3600),
        ("sav", "TIME8", 3600),
        ("xpt", "TIME8.", 3600),
        ("xpt", "HHMM5.", 3600),
        ("dta", "%tcHH:MM", 3_600_000),
    ],
)
def test_a_duration_runs_past_a_day(path, kind, display, hour):
    hours = np.array([50.0, 9, 26, 240])
    WRITERS[kind](TRIAL.assign(since=hours * hour), str(path), variable_format={"since": display})
    trial = read(path, order="since", enrolled="since")
    assert trial.rows.tolist() == [2, 3, 1, 4]
    assert_allclose(trial.enrolled * 24, sorted(hours))


def test_a_stata_date_in_any_display_format_is_a_date(path):
    days = [22000.0, 22001, 22002, 22003]
    pyreadstat.write_dta(TRIAL.assign(day=days), str(path), variable_format={"day": "%tdDD/NN/YY"})
    trial = read(path, enrolled="day")
    assert trial.dated and trial.enrolled[0] == 22000 - (date(1970, 1, 1) - date(1960, 1, 1)).days


def write_xls(path, rows, merges=(), shown="general"):
    """A text that starts with = is a formula. The third column is `shown` in a format."""
    book = xlwt.Workbook()
    page = book.add_sheet("Data")
    for row, cells in enumerate(rows):
        for place, cell in enumerate(cells):
            if cell is not None:
                cell = xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell
                page.write(row, place, cell, xlwt.easyxf("", shown if place == 2 else "general"))
    for cells in merges:
        left, top, right, bottom = openpyxl.utils.range_boundaries(cells)
        page.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
    book.save(str(path))


def write_xlsx(path, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(path)


def rewrite(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(pattern, part) for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, part))


@pytest.mark.parametrize("kind", ["xpt", "sav", "dta", "parquet", "xls"])
def test_a_date_out_of_range_matters_only_where_it_is_used(path, kind):
    days = [22000, 22001, 99_999_999, 22003]
    if kind == "parquet":
        day = pa.array(days, pa.int32()).cast(pa.date32())
        pq.write_table(pa.table({"arm": ARM, "y": Y, "day": day}), path)
    elif kind == "xls":
        write_xls(path, [["arm", "y", "day"], *zip(ARM, Y, days, strict=True)], shown="dd/mm/yy")
    else:
        display, unit = {"xpt": ("DATE9.", 1), "sav": ("DATE11", 86_400), "dta": ("%td", 1)}[kind]
        frame = TRIAL.assign(day=np.array(days, float) * unit)
        WRITERS[kind](frame, str(path), variable_format={"day": display})
    assert_plain(read(path))
    with pytest.raises(InputError, match=r"row [34], column 'day'.*not a date"):
        read(path, order="day")


@pytest.mark.parametrize("kind", ["dta", "float32", "Float32", "float32[pyarrow]", "category"])
def test_single_precision_does_not_hide_a_code(path, kind):
    scores = [6.4, 99.9, 5.3, 7.1]
    source = TRIAL.assign(y=np.float32(scores))
    if kind == "dta":
        source.to_stata(path, write_index=False)
        source = path
    else:
        source = source.astype({"y": kind})
    with pytest.raises(InputError, match=r"'99\.9' is far"):
        read(source)
    assert_array_equal(read(source, missing=("99.9",)).response, [6.4, np.nan, 5.3, 7.1])


@pytest.mark.parametrize("stored", [pa.binary(), pa.large_binary(), pa.binary(7)], ids=str)
def test_text_may_be_stored_as_bytes(path, stored):
    padded = [name.encode().ljust(7 if stored == pa.binary(7) else 0, b"\0") for name in ARM]
    outcome = pa.array([str(y).encode() for y in Y], pa.binary())
    pq.write_table(pa.table({"arm": pa.array(padded, stored), "y": outcome}), path)
    assert_plain(read(path))
    assert_plain(read(TRIAL.assign(arm=[name.encode() for name in ARM])))


def test_decimals_lose_their_padding(path):
    def written(values):
        y = pa.array(map(Decimal, values), pa.decimal128(38, 18))
        pq.write_table(pa.table({"arm": ARM, "y": y}), path)
        return path

    assert_plain(read(written(Y)))
    assert_plain(read(pd.read_parquet(path)))
    assert read(written(["100", "2.5", "-30", "1e-9"])).response.tolist() == [100, 2.5, -30, 1e-9]


def write_in_code_page(path, kind, label, encoding):
    stored = label.encode(encoding)
    if kind == "parquet":
        pq.write_table(pa.table({"arm": [b"A", stored] * 2, "y": Y}), path)
        return
    stand_in = "Q" * len(stored)
    frame = TRIAL.assign(arm=["A", stand_in] * 2)
    if kind.startswith("dta"):
        frame.to_stata(path, write_index=False, version=int(kind[3:]))
    else:
        WRITERS[kind](frame, str(path))
    raw = path.read_bytes().replace(stand_in.encode(), stored)
    # An SPSS file states a code page, which is often just the computer's.
    raw = raw.replace(b"\x05\0\0\0UTF-8", b"\x0c\0\0\0windows-1252")
    path.write_bytes(raw.replace(struct.pack("<i", 65001), struct.pack("<i", 1252)))


@pytest.mark.parametrize("kind", ["xpt", "dta114", "dta117", "sav", "parquet"])
@pytest.mark.parametrize(("label", "encoding"), [("Плацебо", "cp1251"), ("위약", "EUC-KR")])
def test_another_code_page_is_doubted_until_it_is_named(path, kind, label, encoding):
    write_in_code_page(path, kind, label, encoding)
    (warning,) = read(path).warnings
    assert "--encoding" in warning
    trial = read(path, encoding=encoding)
    assert (trial.names, trial.warnings) == (("A", label), ())


@pytest.mark.parametrize("kind", ["xpt", "dta114"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_western_text_needs_no_encoding(path, kind, encoding):
    write_in_code_page(path, kind, "Thé", encoding)
    trial = read(path)
    assert (trial.names, trial.warnings) == (("A", "Thé"), ())


def test_value_labels_are_in_the_code_page_too(path):
    frame = TRIAL.assign(arm=pd.Categorical(["A", "QQQQQQQ"] * 2))
    frame.to_stata(path, write_index=False, version=114)
    path.write_bytes(path.read_bytes().replace(b"QQQQQQQ", "Плацебо".encode("cp1251")))
    assert "--encoding" in read(path).warnings[0]
    assert read(path, encoding="cp1251").names == ("A", "Плацебо")


def test_a_line_break_in_a_cell_makes_no_arm(path):
    arms = ["placebo_x000D_\n", "new", "placebo", "new_x000D_\n"]
    write_xlsx(path, [["arm", "y"], *zip(arms, Y, strict=True)])
    assert_plain(read(path))
    assert_plain(read(TRIAL.assign(arm=arms)))


# The formulas go on for a row below the data.
FORMULAS = [["arm", "seen", "y"]]
FORMULAS += [[arm, y, f"=B{row}"] for row, (arm, y) in enumerate(zip(ARM, Y, strict=True), 2)]
FORMULAS += [[None, None, "=B6"]]
EMPTY_RESULT = b"\x03\0\0\0\0\0\xff\xff\0\0"


@pytest.mark.parametrize("kind", ["xlsx of zeros", "xls of blanks", "xls of zeros"])
def test_formulas_that_were_never_calculated_are_refused_where_used(path, kind):
    if kind == "xlsx of zeros":
        write_xlsx(path, FORMULAS)
        rewrite(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")
    else:
        write_xls(path, FORMULAS)
    if kind == "xls of zeros":
        path.write_bytes(path.read_bytes().replace(EMPTY_RESULT, struct.pack("<dH", 0, 3)))
    with pytest.raises(InputError, match="row 2, column 'y': the formula was never calculated"):
        read(path)
    assert_plain(read(path, outcome="seen"))


def test_calculated_formulas_are_read(path):
    write_xlsx(path, FORMULAS[:5])
    for row, y in enumerate(Y, 2):
        rewrite(path, rb"B%d</f>(<v ?/>|<v></v>)" % row, b"B%d</f><v>%d</v>" % (row, y))
    rewrite(path, rb' fullCalcOnLoad="1"', b"")
    assert_plain(read(path))
    write_xls(path, FORMULAS[:5])
    raw = path.read_bytes()
    for y in Y[:3]:  # the last gives an empty text
        raw = raw.replace(EMPTY_RESULT, struct.pack("<dH", y, 2), 1)
    path.write_bytes(raw)
    assert_array_equal(read(path).response, [0, 1, 1, np.nan])


@pytest.mark.parametrize("write", [write_xlsx, write_xls])
def test_a_merged_cell_covers_its_rows(path, write):
    rows = [["Results"], ["id", "arm", "y"], []]
    rows += [[1, "placebo", 0], [2, None, 1], [3, "new", 1], [4, None, None]]
    write(path, rows, ["A1:C1", "A2:A3", "B2:B3", "B4:B5", "B6:B7", "C6:C7"])
    trial = read(path)
    assert (trial.arm.tolist(), trial.response.tolist()) == ([0, 0, 1, 1], Y)
    rows[1][0] = "visit"
    write(path, rows, ["B4:B5", "B6:B7", "C6:C7"])
    with pytest.raises(InputError, match=r"'y': has cells merged.*--id none"):
        read(path)
    assert read(path, id="none").response.tolist() == Y
