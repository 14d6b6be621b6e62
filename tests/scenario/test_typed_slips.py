"""A scenario typed with the habits of R, or pasted, gets the advice that fits."""

import pytest

from ptw.catalog import Catalog
from ptw.errors import InputError
from ptw.scenario.document import read_document
from ptw.scenario.load import load_study

PLAIN = 'patients = 20\ndesign.rule = "rpw"\n'
TRUTH = "treatments.success = [0.6, 0.8]\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "trial.toml").write_text(text, encoding)
        return load_study(read_document(tmp_path / "trial.toml"), Catalog())

    return load


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("treatments.success = c(0.6, 0.8)", "square brackets"),
        ("treatments.success <- c(0.6, 0.8)", "= in place of <-; and write a list"),
        ("treatments.success = c(a = 0.6, b = 0.8)", "in braces"),
        ("treatments.success = [60%, 80%]", "write 60% as 0.6"),
        ('treatments.success = ["60%", "80%"]', "write 60% as 0.6"),
        ("treatments.success = [0,6, 0,8]", r"write \[0.6, 0.8\]"),
        ("treatments.success = [0,6,0,8]", r"write \[0.6,0.8\]"),
        ("treatments.success = [0,6; 0,8]", "decimals with a point"),
        ("analysis.known_sd = TRUE", "small letters"),
        ("delay = 20:40", "no ranges"),
        ("delay = 20:400", "no ranges"),
        ("delay = seq(0, 10, 5)", "each value"),
        ("dropout = 0,1 # 10%", "write 0.1, with a decimal point"),
        ("title = “Pilot”", "straight quotes"),
        ("delay = 12 mo", "without the unit 'mo'"),
        ('delay = "12 weeks"', "without the unit 'weeks'"),
        ("delay = 10L", "no L"),
        ("seed = NULL", "leave the key out"),
        ("delay\u00a0= 3", "no-break space"),
        ("```toml", "delete the lines"),
    ],
)
def test_advice(load, line, advice):
    with pytest.raises(InputError, match=advice):
        load(PLAIN + TRUTH * ("success" not in line) + line + "\n")


def test_a_file_that_loads_is_warned_of_only_where_in_doubt(load):
    assert not load(PLAIN + TRUTH + 'title = "At 10:30, 1:2" # = 20:40\ndelay = [0,5,10]').warnings
    means = 'patients = 20\ndesign.rule = "complete"\ntreatments = { sd = 1, mean = [0,5, 1,5] }'
    assert "write [0.5, 1.5]" in load(means).warnings[0]
    assert "UTF-8" in load(PLAIN + TRUTH + 'title = "Проба"', "cp1251").warnings[0]
