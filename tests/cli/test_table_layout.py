"""Tables fit the terminal, and lose no figure."""

import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from support import scenario, write

from ptw.cli.table_layout import table_text

NAMES = st.text("ab +字", max_size=90).map(str.strip)
FIGURES = st.integers(0, 10**7).map(lambda number: f"{number / 1000:.3f}")


@given(st.data(), st.integers(1, 6), st.integers(0, 25), st.integers(40, 130))
def test_any_table_fits_with_every_figure_whole_and_every_letter(data, keys, figures, width):
    row = st.tuples(*[NAMES] * keys, *[FIGURES] * figures)
    header = data.draw(st.tuples(*[NAMES] * (keys + figures)))
    rows = data.draw(st.lists(row, min_size=1, max_size=3))
    text = table_text([header, *rows], keys, width)
    assert max(map(cell_len, text.splitlines())) <= width
    assert Counter(re.findall(r"\d+\.\d+", text)) == Counter(c for r in rows for c in r[keys:])
    letters = "".join(cell for row in (header, *rows) for cell in row)
    assert all(text.count(letter) >= letters.count(letter) for letter in "ab+字")


def test_headings_wrap_before_a_table_is_split():
    rows = [["design", "type I error", "power (any arm)"], ["urn", "0.025", "0.900"]]
    assert table_text(rows, 1, 24).splitlines() == [
        "                 power",
        "        type I    (any",
        "design   error    arm)",
        "------  ------  ------",
        "urn      0.025   0.900",
    ]


def test_rows_are_numbered_where_their_keys_are_too_wide_to_repeat():
    rows = [["design", "truth", "power", "error"], ["d" * 15, "t" * 15, "0.900", "0.025"]]
    first, second = table_text(rows, 2, 40).split("\n\n")
    assert first.splitlines()[-1].split() == ["1", "d" * 15, "t" * 15]
    assert second.splitlines()[-1].split() == ["1", "0.900", "0.025"]


@pytest.mark.parametrize(("columns", "width"), [("60", 60), ("", 120)])
def test_a_commands_tables_fit(cli, monkeypatch, columns, width):
    monkeypatch.setenv("COLUMNS", columns)
    names = [f"a treatment with the long name {letter}" for letter in "abcd"]
    treatments = {"names": names, "success": [[0.123456] * 4, [0.1, 0.2, 0.3, 0.4]]}
    keys = scenario("complete", success=None, treatments=treatments, analysis={}, replications=9)
    table = cli("simulate", write(keys)).out.split("\n\n")[1:-2]
    assert 40 < max(len(line) for panel in table for line in panel.splitlines()) <= width
