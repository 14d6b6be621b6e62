"""What happens at each look, in a table for each scenario."""

import math

from ptw.report.outline import Outline
from ptw.report.page import Block, Table
from ptw.report.words import grouped
from ptw.results.names import LOOKS
from ptw.results.overview import timed
from ptw.scenario.model import Scenario

_MOST_TABLES, _MOST_ROWS = 12, 20
#: What can happen once in a trial, so that its chances add up over looks.
_EVENTS = {
    "stopped_success": "Ends with a winner",
    "stopped_futility": "Ends for futility",
    "stopped_harm": "Ends for harm",
    "stopped_equivalence": "Ends for equivalence",
    "ended_with_graduate": "Ends with a graduate",
    "undecided": "Ends undecided",
    "dropped": "Drops",
    "graduated": "Graduates",
}


def looks_tables(outline: Outline) -> list[Block]:
    run = outline.run
    if not run.writes_looks:
        return []
    having = [s for s in outline.scenarios if run.looks[s.number - 1]]
    shown = outline.chosen(having, _MOST_TABLES)
    tables = [
        Table(_rows(outline, s), 1, ": ".join(filter(None, ["By look", title])))
        for s, title in zip(shown, outline.titles(shown, ", "), strict=True)
    ]
    figures = (figure for s in shown for _, figure in run.looks[s.number - 1])
    error = max((f.mcse for f in figures if f.metric in _EVENTS and f.mcse > 0), default=0.0)
    notes = [
        "In a table by look, “Reached” and each way to end or leave is a probability among all "
        "trials. The rest are means in the trials that hold the look. The last look is the end of "
        "the trial.",
        "A row of several looks adds up their stops, and gives the means at its last."
        * any("–" in row[0] for table in tables for row in table.rows),
        f"At any one look, a stop's Monte Carlo error is at most {error:.2g}." * bool(error),
        outline.selection(shown) * (len(shown) < len(having)),
        f"{LOOKS} has it all.",
    ]
    return [" ".join(filter(None, notes)), *tables]


def _rows(outline: Outline, scenario: Scenario) -> list[list[str]]:
    figures = outline.run.looks[scenario.number - 1]
    values = {(look, f.metric, f.treatment): f.estimate for look, f in figures}
    looks = sorted({look for look, _ in figures})
    found = grouped(dict.fromkeys((f.metric, f.treatment) for _, f in figures), lambda key: key[0])
    arm = scenario.names[outline.featured(scenario)]
    means = [("Patients", ("patients", ""), ",.1f")]
    means += [("Time", ("time", ""), ",.1f")] * timed(scenario)
    means += [(f"Share on “{arm}”", ("allocation", arm), ".3f")]
    for key in (key for metric, keys in found.items() if "bound" in metric for key in keys):
        varies = len({f"{values.get((look, *key), math.nan):.5g}" for look in looks} - {"nan"}) > 1
        if varies or key[0] == "bound":  # a decision's one bound is in its words
            means.append(
                (_titled(key[0].replace("bound.", "bound of decision "), key), key, "#.5g")
            )
    events = [key for metric in _EVENTS for key in found.get(metric, ())]
    events = [key for key in events if any(values.get((look, *key)) for look in looks)]
    header = ["Look", "Reached", *(label for label, _, _ in means)]
    rows = [header + [_titled(_EVENTS[key[0]], key) for key in events]]
    width = math.ceil(len(looks) / _MOST_ROWS)
    for some in (looks[start : start + width] for start in range(0, len(looks), width)):
        cells = [(values.get((some[0], "reached", ""), math.nan), ".4f")]
        cells += [(values.get((some[-1], *key), math.nan), layout) for _, key, layout in means]
        cells += [(sum(values.get((look, *key), 0) for look in some), ".4f") for key in events]
        label = "–".join(map(str, dict.fromkeys((some[0], some[-1]))))
        rows.append([label, *("–" if math.isnan(v) else format(v + 0.0, f) for v, f in cells)])
    return rows


def _titled(label: str, key: tuple[str, str]) -> str:
    return label.capitalize() + f" “{key[1]}”" * bool(key[1])
