"""The check of the docs' figures can fail."""

import pytest
from quoting import Quote, figures_in, prose_of


@pytest.mark.parametrize(
    ("place", "written", "right", "wrong"),
    [
        ("{}", "0.85", 0.847, 0.844),
        ("{}", "24%", (0.25, 0.002), (0.25, 0.001)),
        ("{}", "2e-10", 2.3e-10, 3e-10),
        ("{~}", "1,000", 1037, 750),
        ("{<}", "0.05", 0.047, 0.051),
        ("{>}", "0.1", 0.14, 0.06),
    ],
)
def test_a_wrong_figure_is_found(place, written, right, wrong):
    prose = prose_of(f"The [power](x.md)\nis {written}.")
    assert not Quote(f"power is {place}", lambda: right).faults(prose)
    assert Quote(f"power is {place}", lambda: wrong).faults(prose)
    assert Quote(f"size is {place}", lambda: right).faults(prose)


def test_results_are_told_from_code_and_defaults():
    page = "It is 0.9, or 5%, at `a = 0.2`.\n\n| `b` | 0.5 | About 30 |\n\n```\n0.7\n```\n"
    assert len(figures_in(prose_of(page))) == 3
