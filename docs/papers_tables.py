"""Rewrite the generated tables in the docs: those between a marker comment and <!-- end -->.

In papers.md a marker names a scenario and the key for the columns, and may add "noted" to keep only
the figures with a note. `make results` runs this. Name a page to rewrite it alone: results.md needs
no run.
"""

import csv
import re
import sys
from collections import defaultdict
from pathlib import Path

from ptw.results.check import compare
from ptw.results.glossary import METRICS

ROOT = Path(__file__).parent.parent
NOT_KEYS = ("expected", "mcse", "tolerance", "printed", "note")


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def beside_the_print(name, column, noted=None):
    expected = ROOT / "configs" / f"{name}.expected.csv"
    rows = list(csv.DictReader(expected.read_text("utf-8").splitlines()))
    keys = [k for k in rows[0] if k not in (*NOT_KEYS, column) and len({r[k] for r in rows}) > 1]
    cells = defaultdict(dict)
    for row, ours in zip(rows, compare(ROOT / "results/papers" / name, expected), strict=True):
        wrong = bool(re.match("misprint|off by|not reproduced", row.get("note", "")))
        if wrong or not noted:
            cell = f"{ours.found:.3f} ({row['printed']}{'*' * wrong})".replace("*", r"\*")
            cells[tuple(row[key] for key in keys)][row[column]] = cell
    headings = list(dict.fromkeys(heading for row in cells.values() for heading in row))
    label = "" if column in ("metric", "treatment") else f"{column.rpartition('.')[2]} "
    body = [[*key, *(row.get(heading, "") for heading in headings)] for key, row in cells.items()]
    return markdown([*keys, *(label + heading for heading in headings)], body)


def table(words):
    if words == ["metrics"]:
        return markdown(["Metric", "Meaning"], [[f"`{m}`", text] for m, text in METRICS.items()])
    return beside_the_print(*words)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or (ROOT / "docs/papers.md", ROOT / "docs/results.md")):
        text = re.sub(
            r"<!-- (.*?) -->\n.*?<!-- end -->",
            lambda marker: f"<!-- {marker[1]} -->\n{table(marker[1].split())}<!-- end -->",
            page.read_text("utf-8"),
            flags=re.DOTALL,
        )
        page.write_text(text, "utf-8")
