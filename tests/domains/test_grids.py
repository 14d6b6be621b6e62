"""The report's grids of results by domain and by subgroup."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest
from support import scenario, write

DOMAINS = {"antiviral": ["none", "A", "<B>"], "steroid": ["none", "dex"]}
BY_DOMAIN = {"treatments": {"domains": DOMAINS, "risk": 0.5, "odds_ratio": {"<B>": 0.2, "A": 2}}}
BY_SUBGROUP = {
    "covariate": [{"name": "sex", "levels": ["F", "M"]}],
    "treatments": {"success": {"old": 0.3, "new": {"F": 0.8, "M": 0.3}}},
}


def rows_of(page, caption):
    table = re.search(rf"(?s)<caption>{caption}</caption>.*?</table>", page)[0]
    rows = re.findall(r"(?s)<tr.*?</tr>", table)
    cells = (re.findall(r"(?s)<t[dh][^>]*>(.*?)</t[dh]>", row) for row in rows)
    return [[html.unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in cells]


@pytest.mark.parametrize(
    ("keys", "by", "kind", "works", "fails", "figure"),
    [
        (BY_DOMAIN, "domain", "domain", ("antiviral", "<B>"), ("antiviral", "A"),
         ("rejection_better", "antiviral.<B>")),
        (BY_SUBGROUP, "sex", "subgroup", ("sex=F", "new"), ("sex=M", "new"),
         ("rejection_better.sex=F", "new")),
    ],
)  # fmt: skip
def test_a_cell_has_its_own_figure_and_truth(cli, keys, by, kind, works, fails, figure):
    stopping = {"decision": [{"when": "better", "by": by, "above": 0.95, "then": "graduate"}]}
    file = write(scenario("complete", 48, None, stopping=stopping, replications=50, **keys))
    cli("simulate", file, "--report", "--out", "out", "--workers", 1)
    header, *rows = rows_of(Path("out/report.html").read_text("utf-8"), f"Results by {kind}")
    cells = {(row[1], row[2]): dict(zip(header, row, strict=True)) for row in rows}
    power = pd.read_csv("out/summary.csv").set_index(["metric", "treatment"]).estimate[figure]
    assert float(cells[works]["Declared better"].split()[0]) == pytest.approx(power)
    assert cells[works]["In truth"] == "a claim is right"
    assert cells[fails]["In truth"] == "a claim is false"
    assert f">{power:.3f}<" in Path("out/figures/ptw-grid.svg").read_text("utf-8")
