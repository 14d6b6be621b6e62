"""SAS, Stata, SPSS, Parquet, Excel and R files, each written here."""

import ctypes
import io
import random
import signal
import sys
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_array_equal

from ptw.data import size_limits
from ptw.data.read_options import ReadOptions
from ptw.data.reader import read_trial
from ptw.errors import InputError

NAN = np.nan
FRAME = pd.DataFrame(
    {
        "arm": ["Thé", "placebo", "Thé", "placebo"],
        "y": [2.5, NAN, 0.1, 7],
        "day": [date(2024, 2, 1), date(2023, 12, 31), date(2024, 1, 13), date(2024, 11, 2)],
    }
)


def write_xls(frame, path, shown="dd/mm/yy"):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Locked")
    page, style = book.add_sheet("Data"), xlwt.easyxf(num_format_str=shown)
    for row, cells in enumerate([frame.columns, *frame.to_numpy()]):
        for place, cell in enumerate(cells):
            if cell == cell:
                page.write(row, place, cell, *[style] * (frame.columns[place] == "day"))
    book.save(path)


WRITERS = {
    "xpt": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "dta of pandas": lambda frame, path: frame.assign(day=pd.to_datetime(frame.day)).to_stata(
        path, write_index=False, convert_dates={"day": "td"}, version=114
    ),
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "parquet": lambda frame, path: frame.astype({"y": "float32", "arm": "category"}).to_parquet(
        path
    ),
    "xls": write_xls,
}


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "trial")


def read(path, content=None, **options):
    if content is not None:
        Path(path).write_bytes(content.encode() if isinstance(content, str) else content)
    named = {key: options.pop(key) for key in vars(ReadOptions()) if key in options}
    return read_trial(Path(path), ReadOptions(**named), **options)


def assert_clean(trial):
    assert (trial.names, trial.arm.tolist()) == (("placebo", "Thé"), [0, 1, 1, 0])
    assert_array_equal(trial.response, [NAN, 0.1, 2.5, 7])


@pytest.mark.parametrize("kind", WRITERS)
def test_text_numbers_and_dates(path, kind):
    WRITERS[kind](FRAME, path)
    trial = read(path, order="day", enrolled="day")
    assert_clean(trial)
    assert trial.enrolled.tolist() == sorted((day - date(1970, 1, 1)).days for day in FRAME.day)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_gets_a_short_error(path, kind):
    WRITERS[kind](pd.concat([FRAME] * 50, ignore_index=True), path)
    raw, chance = Path(path).read_bytes(), random.Random(0)
    for end in (100, len(raw) // 2, len(raw) * 3 // 4 // 80 * 80 + 80 * (kind == "xpt 8")):
        with pytest.raises(InputError, match=r"trial: damaged, cut short.{,80}$"):
            read(path, raw[:end])
    for _ in range(6):
        place = chance.randrange(600)
        try:
            assert len(read(path, raw[:place] + b"\xff" + raw[place + 1 :]).arm) > 0
        except InputError as error:
            assert len(str(error)) < 600


def test_a_reader_that_crashes_gets_a_short_error(path, monkeypatch):
    pyreadstat.write_sav(FRAME, path)
    monkeypatch.setattr(
        pyreadstat, "read_sav", lambda *_, **__: signal.raise_signal(signal.SIGKILL)
    )
    with pytest.raises(InputError, match="cannot be read as SPSS"):
        read(path)


def write_sas(path, columns, labels, last_format=b"DATE9"):
    """pyreadstat offers no writer of these, but the C library inside it has one."""
    c = ctypes.CDLL(pyreadstat._readstat_writer.__file__)
    if not hasattr(c, "readstat_begin_writing_sas7bdat"):
        pytest.skip("this build of pyreadstat hides its C functions")
    pointer, double = ctypes.c_void_p, 5

    def new(name, *arguments):
        function = getattr(c, f"readstat_{name}")
        function.restype = pointer
        return pointer(function(*arguments))

    @contextmanager
    def writing(suffix):
        with Path(path + suffix).open("wb") as file:
            signature = ctypes.CFUNCTYPE(ctypes.c_ssize_t, pointer, ctypes.c_size_t, pointer)
            sink = signature(lambda data, size, _: file.write(ctypes.string_at(data, size)))
            c.readstat_set_data_writer(writer := new("writer_init"), sink)
            yield writer
            assert c.readstat_end_writing(writer) == 0

    with writing(".sas7bdat") as writer:
        variables = [
            new("add_variable", writer, name, double, ctypes.c_size_t(8)) for name in columns
        ]
        c.readstat_variable_set_format(variables[0], b"ARMF")
        c.readstat_variable_set_format(variables[-1], last_format)
        rows = list(zip(*columns.values(), strict=True))
        c.readstat_begin_writing_sas7bdat(writer, None, ctypes.c_long(len(rows)))
        for row in rows:
            c.readstat_begin_row(writer)
            for variable, value in zip(variables, row, strict=True):
                if isinstance(value, bytes):
                    c.readstat_insert_tagged_missing_value(writer, variable, ctypes.c_char(value))
                else:
                    c.readstat_insert_double_value(writer, variable, ctypes.c_double(value))
            c.readstat_end_row(writer)
    with writing(".sas7bcat") as writer:
        named = new("add_label_set", writer, double, b"ARMF")
        for code, label in labels.items():
            c.readstat_label_double_value(named, ctypes.c_double(code), label.encode())
        c.readstat_begin_writing_sas7bcat(writer, None)


def test_a_sas_data_set_with_durations_and_a_named_encoding(path):
    seconds = [3600 * hours for hours in (50, 9, 26, 240)]
    columns = {b"arm": [1, 2, 1, 2], b"y": [2.5, b"A", 0.1, 7], b"since": seconds}
    write_sas(path, columns, {1: "Thé", 2: "placebo"}, b"TIME8")
    assert_clean(read(path + ".sas7bdat", order="since", encoding="utf-8"))


def test_a_sas_data_set_with_its_catalog(path):
    days = [(day - date(1960, 1, 1)).days for day in FRAME.day]
    columns = {b"arm": [1, 2, 1, 2], b"y": [2.5, b"A", 0.1, 7], b"day": days}
    write_sas(path, columns, {1: "Thé", 2: "placebo"})
    trial = read(data := path + ".sas7bdat", order="day")
    assert_clean(trial)
    assert "from '2023-12-31' to '2024-11-02'" in trial.account[0]
    with pytest.raises(InputError, match="cannot be read as SAS;"):
        read(data, Path(data).read_bytes()[:9000])


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    ("limit", "words"), [("MOST_ROWS", "150 rows"), ("MOST_CELLS", "150 cells")]
)
def test_limits_hold(path, monkeypatch, kind, limit, words):
    WRITERS[kind](pd.concat([FRAME] * 50, ignore_index=True), path)
    monkeypatch.setattr(size_limits, limit, 150)
    with pytest.raises(InputError, match=f"limit of {words}"):
        read(path)


@pytest.mark.parametrize("kind", ["zsav", "parquet"])
def test_a_small_file_may_not_unpack_past_the_limit(path, monkeypatch, kind):
    frame = pd.concat([FRAME] * 250, ignore_index=True).assign(note="x" * 250)
    WRITERS[kind](frame, path)
    monkeypatch.setattr(size_limits, "MOST_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to more"):
        read(path)


@pytest.mark.parametrize(("kind", "module"), [("sav", "pyreadstat"), ("xls", "xlrd")])
def test_an_absent_reader_names_the_extra(path, monkeypatch, kind, module):
    WRITERS[kind](FRAME, path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"need {module}.*\[formats\]"):
        read(path)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_and_declared_missing_values(path, kind):
    code = 9 if kind == "sav" else "a"
    frame = pd.DataFrame(
        {
            "arm": [2, 1, 2, 1],
            "y": [1, 2, code, 2],
            "time": [3, 0, 10, 4],
            "status": [1, 2, code, 2],
        }
    )
    labels = {
        "arm": {1: "Drug", 2: "Placebo"},
        "y": {1: "Better", 2: "Same", code: "Refused"},
        "time": {0: "At once"},
        "status": {1: "Alive", 2: "Dead"},
    }
    declared = {
        "missing_ranges" if kind == "sav" else "missing_user_values": {
            "y": [code],
            "status": [code],
        }
    }
    WRITERS[kind](frame, path, variable_value_labels=labels, **declared)
    for value in ("better", "1"):
        trial = read(path, outcome="y", success_value=value)
        assert trial.names == ("Placebo", "Drug")
        assert_array_equal(trial.response, [1, 0, NAN, 0])
    assert "'Better' (code 1) is a success" in trial.account[1]
    assert f"'Refused' (code {code}) in 1 row" in trial.account[2]
    trial = read(path, outcome="y", success_value="1", control="1", lost_value="Refused")
    assert (trial.names[0], trial.lost.tolist()) == ("Drug", [False, False, True, False])
    trial = read(path, time="time")
    assert_array_equal([trial.response, trial.event], [[3, 0, NAN, 4], [0, 1, 0, 1]])


def test_a_transport_file_of_two_tables_or_in_a_code_page(path):
    pyreadstat.write_xport(FRAME, path, file_format_version=5)
    raw = Path(path).read_bytes()
    with pytest.raises(InputError, match="several data sets"):
        read(path, raw + raw[240:])
    assert_clean(read(path, raw.replace("é".encode(), b"\xe9 "), order="day"))
    assert read(path, encoding="cp1251").names[1] == "Thй"


R_ROWS = ['"1" "Thé" 2.5 2024-02-01', '"2" "placebo" NA 2023-12-31', '"3" "Thé" 0.1 2024-01-13']
R_TABLE = "\n".join(['"arm" "y" "day"', *R_ROWS, '"7" "placebo" 7 2024-11-02', ""])


@pytest.mark.parametrize(
    "text",
    [
        *(R_TABLE.replace(" ", separator) for separator in " \t,;"),
        R_TABLE.replace('"', ""),
        R_TABLE.replace(".", ","),
        "```csv\n" + FRAME.to_csv(na_rep="#NULL!") + "```\n",
    ],
)
def test_write_table_and_other_text(path, text):
    assert_clean(read(path, text, order="day"))


def test_split_decimals_are_not_taken_for_row_names(path):
    with pytest.raises(InputError, match="header has 3 columns but this row has 4"):
        read(path, "id,arm,y\n1,A,2,5\n2,B,3,5\n")


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm"])
def test_durations_past_a_day(path, shown):
    frame = FRAME.assign(day=[50 / 24, 9 / 24, 26 / 24, 240 / 24])
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.replace({NAN: None}).to_numpy().tolist()]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 3).number_format = shown
    book.save(raw := io.BytesIO())
    assert_clean(read(path, raw.getvalue(), order="day"))
    write_xls(frame, path, shown)
    assert_clean(read(path, order="day"))
    frame = frame.assign(day=[timedelta(days) for days in frame.day])
    assert_clean(read(path, frame.to_csv(), order="day"))
    assert read_trial(frame, ReadOptions(order="day")).rows.tolist() == [2, 3, 1, 4]


def test_the_last_row_of_a_sheet_may_be_formatted(path):
    book = openpyxl.Workbook()
    for row in (["arm", "y"], ["A", 1], ["B", 0]):
        book.active.append(row)
    book.active.cell(2**20, 1).number_format = "0.00"
    book.save(raw := io.BytesIO())
    assert read(path, raw.getvalue()).rows.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("label", "encoding"), [("Плацебо", "cp1251"), ("对照", "gbk"), ("Mały", "cp1250")]
)
def test_other_code_pages(path, label, encoding):
    (warning,) = read(path, f"arm,y\nA,1\n{label},0".encode(encoding)).warnings
    assert "line 3" in warning and "--encoding" in warning
    trial = read(path, encoding=encoding)
    assert (trial.names[1], trial.warnings) == (label, ())


def test_western_text_is_not_doubted_and_an_encoding_is_honored_or_refused(path):
    assert not read(path, "arm,y\nGröße à 5 µg/m²,1\nAção “créée”,0".encode("cp1252")).warnings
    for encoding, words in (
        ("utf-8", "not text in utf-8"),
        ("klingon", "not known"),
        ("hex", "not known"),
    ):
        with pytest.raises(InputError, match=words):
            read(path, encoding=encoding)
    FRAME.to_parquet(path)
    with pytest.raises(InputError, match="leave out --encoding"):
        read(path, encoding="cp1251")
