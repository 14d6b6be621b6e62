"""The wide tables that `[[table]]` describes."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from string import Formatter

from ptw import limits
from ptw.errors import BadKey, suggest
from ptw.numerics.moments import Figure
from ptw.results.glossary import ADDITIVE, DECISION, METRICS
from ptw.results.names import DISTRIBUTIONS, PATHS, SUMMARY
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import WideTableKeys
from ptw.scenario.study import Study, show

_TREATMENT = "treatment"
_ERROR = "_mcse"
_ANY = "any"
_MOST_CELLS = 1_000_000

_Key = tuple[str, ...]


def check_tables(study: Study) -> None:
    """Raise `BadKey` for a table that could not be written, before any work."""
    taken = {SUMMARY, PATHS, DISTRIBUTIONS}  # looks.csv came later, and yields
    named = (name for s in study.scenarios if s.stopping for name in s.stopping.names)
    metrics = {*METRICS, *(DECISION + name for name in named)}
    levels = {level for scenario in study.scenarios for level in scenario.reported_levels}
    metrics |= {f"{metric}.{level}" for metric in ("allocation", "regret") for level in levels}
    scopes = (view for scenario in study.scenarios for view in scenario.in_scopes)
    metrics |= {view.label(metric, None)[0] for view in scopes for metric in metrics}
    for table in study.tables:
        name = table.file.casefold()
        if not re.fullmatch(r"\w[\w .+-]{0,100}\.csv", name) or name in taken:
            raise BadKey(
                "table.file",
                f"{table.file!r} cannot be used; give a plain name of its own, such as table1.csv",
            )
        taken.add(name)
        for layout in _layouts(table):
            _check_layout(layout, metrics)
        if table.rank_by is not None and table.rank_by not in metrics:
            raise BadKey("table.rank_by", f"is not a metric; {suggest(table.rank_by, metrics)}")
        _check_keys(study, table)
        _check_treatments(study, table)


def idle_metrics(study: Study, figures: Sequence[Sequence[Figure]]) -> Iterator[str]:
    """Name each metric that a table asks for, and that no scenario has."""
    for table in study.tables:
        asked = [metric for layout in _layouts(table) for metric in _metrics(layout)]
        for metric in dict.fromkeys(filter(None, [*asked, table.rank_by])):
            if not any(figure.metric == metric for some in figures for figure in some):
                yield f"{table.file} asks for {metric}, which no scenario of this run has."


def _check_layout(layout: str, metrics: set[str]) -> None:
    example = '"{allocation:.3f} ({allocation_mcse:.4f})"'
    try:
        fields = [field for field in Formatter().parse(layout) if field[1] is not None]
        for _, _, spec, conversion in fields:
            if conversion or re.search(r"\d{3}", spec or ""):
                raise ValueError(spec)
            format(0.5, spec or "")
    except ValueError:
        fields = []
    if not fields:
        raise BadKey("table.cell", f"{layout!r} is not a cell's format; write one like {example}")
    for name in (name or "" for _, name, _, _ in fields):
        if name.removesuffix(_ERROR) not in metrics:
            raise BadKey("table.cell", f"no metric is called {name!r}; {suggest(name, metrics)}")


def _check_keys(study: Study, table: WideTableKeys) -> None:
    keys = [key for key in (*table.rows, *table.columns) if key != _TREATMENT]
    for key in keys:
        if all(scenario.value(key) is None for scenario in study.scenarios):
            fix = suggest(key, [*study.key_columns, "rule", _TREATMENT])
            raise BadKey(
                "table.rows" if key in table.rows else "table.columns", f"no key {key!r}; {fix}"
            )
    seen: dict[_Key, Scenario] = {}
    for scenario in study.scenarios:
        other = seen.setdefault(_key_values(scenario, keys, ""), scenario)
        if other is not scenario:
            differ = [k for k in study.key_columns[1:] if scenario.value(k) != other.value(k)]
            raise BadKey(
                "table.rows",
                f"scenarios {other.number} and {scenario.number} would share a cell of "
                f"{table.file}; add {(differ or ['scenario'])[0]!r} to rows or columns",
            )
    rows = {_key_values(scenario, table.rows, "") for scenario in study.scenarios}
    columns = {_key_values(scenario, table.columns, "") for scenario in study.scenarios}
    if len(rows) * len(columns) > _MOST_CELLS:
        raise BadKey(
            "table.columns", f"{table.file} would pass {_MOST_CELLS:,} cells; use fewer keys"
        )


def _check_treatments(study: Study, table: WideTableKeys) -> None:
    known = {
        "<=".join(order)
        for names in {scenario.names for scenario in study.scenarios}
        for size in {1, len(names)}
        if size <= limits.ORDERING_TREATMENTS
        for order in itertools.permutations(names, size)
    }
    domains = {domain for scenario in study.scenarios for domain in scenario.treatments.domains}
    known |= {name for domain in domains for name in (domain.name, *domain.treatments)}
    fields = {name for layout in _layouts(table) for name in _fields(layout)}
    whole = _whole_trial(study)
    for entry in (entry for entry in table.treatments if entry not in whole):
        for part in [entry] if entry in known else entry.split(" or "):
            if part in whole:
                raise BadKey("table.treatments", f"{part!r} is the whole trial; list it alone")
            if part not in known:
                fix = suggest(part, [*sorted(known), *whole])
                raise BadKey("table.treatments", f"no {part!r}; {fix}")
        if entry not in known and not fields <= ADDITIVE:
            raise BadKey(
                "table.treatments",
                f"{entry!r} is a sum; use it only with {', '.join(sorted(ADDITIVE))}",
            )
    if len(table.treatments) > 1 and _TREATMENT not in (*table.rows, *table.columns):
        raise BadKey("table.treatments", 'would share cells; add "treatment" to rows or columns')


def _whole_trial(study: Study) -> dict[str, str]:
    """Return the word for the figures that name no treatment, unless an arm has taken it."""
    names = {name.casefold() for scenario in study.scenarios for name in scenario.names}
    return {} if _ANY in names else {_ANY: ""}


def _cell_layouts(table: WideTableKeys) -> dict[str, str]:
    return table.cell if isinstance(table.cell, dict) else {"": table.cell}


def _layouts(table: WideTableKeys) -> list[str]:
    """Return the format of every kind of cell, those of the margin too."""
    return [*_cell_layouts(table).values(), *table.margin.values()]


def _key_values(scenario: Scenario, keys: Sequence[str], treatment: str) -> _Key:
    return tuple(treatment if key == _TREATMENT else show(scenario.value(key)) for key in keys)


def _fields(layout: str) -> Iterator[str]:
    return (name for _, name, _, _ in Formatter().parse(layout) if name)


def _metrics(layout: str) -> Iterator[str]:
    return (name.removesuffix(_ERROR) for name in _fields(layout))


def _fill(layout: str, figures: dict[str, dict[str, Figure]], treatment: str) -> str:
    """Return a cell's text. A figure that is lacking is a dash; with none, the cell is empty."""
    text = ""
    any_found = False
    for literal, name, spec, _ in Formatter().parse(layout):
        text += literal
        if name is None:
            continue
        by_treatment = figures.get(name.removesuffix(_ERROR), {})
        if list(by_treatment) == [""]:  # a figure of the whole trial
            parts = [""]
        else:
            parts = [treatment] if treatment in by_treatment else treatment.split(" or ")
        if not all(part in by_treatment for part in parts):
            text += "–"
            continue
        found = [by_treatment[part] for part in parts]
        total = sum(figure.mcse if name.endswith(_ERROR) else figure.estimate for figure in found)
        text += format(total, spec or "")
        any_found = True
    return text if any_found else ""


def _treatments_shown(table: WideTableKeys, figures: Sequence[Sequence[Figure]]) -> tuple[str, ...]:
    wanted = {metric for layout in _cell_layouts(table).values() for metric in _metrics(layout)}
    found = (f.treatment for some in figures for f in some if f.metric in wanted and f.treatment)
    return table.treatments or tuple(dict.fromkeys(found)) or ("",)


def _column_words(scenario: Scenario, table: WideTableKeys, treatment: str) -> list[str]:
    values = zip(table.columns, _key_values(scenario, table.columns, treatment), strict=True)
    return [
        value if key in ("design", "rule", _TREATMENT) else f"{key}={value}"
        for key, value in values
        if value
    ]


def wide_table(
    study: Study, table: WideTableKeys, figures: Sequence[Sequence[Figure]]
) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows. Where nothing picks a treatment, each gets its own row."""
    treatments = _treatments_shown(table, figures)
    row_keys = list(table.rows)
    if len(treatments) > 1 and _TREATMENT not in (*row_keys, *table.columns):
        row_keys.append(_TREATMENT)
    whole = _whole_trial(study)
    cells: dict[_Key, dict[str, str]] = defaultdict(dict)
    ranks: dict[_Key, float] = {}
    margins: dict[_Key, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for scenario, some in zip(study.scenarios, figures, strict=True):
        by_metric: dict[str, dict[str, Figure]] = defaultdict(dict)
        for figure in some:
            by_metric[figure.metric][figure.treatment] = figure
        for treatment in treatments:
            row = _key_values(scenario, row_keys, treatment)
            whose = whole.get(treatment, treatment)
            words = _column_words(scenario, table, treatment)
            if table.rank_by and (value := _fill(f"{{{table.rank_by}}}", by_metric, whose)):
                ranks.setdefault(row, -float(value))
            for label, layout in _cell_layouts(table).items():
                heading = " ".join([*words, label]).strip() or next(_metrics(layout))
                cells[row][heading] = _fill(layout, by_metric, whose)
            for label, layout in table.margin.items():
                margins[row][label].append(_fill(layout, by_metric, whose))
    headings = list(dict.fromkeys(heading for row in cells.values() for heading in row))
    rows = [
        [
            *row,
            *(texts.get(heading, "") for heading in headings),
            # A margin is meant to be the same along its row; if it is not, every value shows.
            *(" | ".join(dict.fromkeys(filter(None, margins[row][m]))) for m in table.margin),
        ]
        for row, texts in sorted(cells.items(), key=lambda item: ranks.get(item[0], math.inf))
    ]
    return [*row_keys, *headings, *table.margin], rows
