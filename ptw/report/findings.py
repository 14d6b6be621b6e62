"""What a run found, in a few sentences and one table."""

from ptw.numerics.moments import Figure
from ptw.report.costs import Costs
from ptw.report.names import capital, cell, key_label
from ptw.report.outline import Outline, spread
from ptw.report.page import Block, Note, Table
from ptw.report.sentences import Column, Sentences
from ptw.report.words import listed
from ptw.results.overview import ANY_ARM, ANY_CLAIM, any_powers, chance_is, timed, whose_power
from ptw.scenario.model import Scenario
from ptw.scenario.study import show

_MOST_ROWS = 24


def findings(outline: Outline) -> list[Block]:
    rows = [verdict.scenario for verdict in outline.verdicts if not verdict.null]
    # A null scenario shows as the type I error of the others, unless it has none.
    used = {null.scenario.number for scenario in rows for null in outline.errors.nulls(scenario)}
    alone = [v.scenario for v in outline.verdicts if v.error and v.null]
    rows += [scenario for scenario in alone if scenario.number not in used]
    rows = sorted(rows, key=lambda scenario: scenario.number) or list(outline.scenarios)
    costs = Costs(outline, rows)
    claims = [c for c in _claims(outline, rows) if any(c.figures)]
    prices = [c for c in (*_course(outline, rows), *costs.columns()) if any(c.figures)]
    keys = outline.differing(rows)
    common = [key for key in outline.keys if key not in keys and rows[0].value(key) is not None]
    paragraphs = Sentences(outline, rows).paragraphs(claims + prices)
    prices = [column for column in prices if column.heading]
    shown = rows
    if len(rows) > _MOST_ROWS:
        each = max(1, _MOST_ROWS // len(outline.designs))
        shown = spread(outline.lattice(rows, keys, each) or rows, _MOST_ROWS)
        paragraphs.append(f"The table shows {len(shown)} of these {len(rows):,} settings.")
    caption = "; ".join(f"{outline.heading(key)}: {show(rows[0].value(key))}" for key in common)
    kept = {scenario.number for scenario in shown}
    tables = [_table(outline, rows, claims + prices, kept)]
    if claims and prices and len([*tables[0].parts()]) > 1:  # better cut by meaning than by width
        tables = [_table(outline, rows, part, kept) for part in (claims, prices)]
    return [
        *paragraphs,
        *(table._replace(caption=caption) for table in tables),
        Note(" ".join(filter(None, [*_notes(outline, rows), *costs.notes()]))),
    ]


def _table(outline: Outline, rows: list[Scenario], columns: list[Column], kept: set[int]) -> Table:
    keys = outline.differing(rows)
    targets = [v.target if v.target and v.power else "" for v in map(outline.verdict, rows)]
    most = "best" if any(outline.verdict(s).sign > 0 for s in rows) else "worst"
    whose = len(set(targets) - {""}) > 1
    header = ["Design", *map(outline.heading, keys), *[f"Truly {most}"] * whose]
    body = [
        [
            scenario.name,
            *(show(scenario.value(key)) for key in keys),
            *[targets[place]] * whose,
            *(cell(column.figures[place], column.sign) for column in columns),
        ]
        for place, scenario in enumerate(rows)
        if scenario.number in kept
    ]
    return Table([header + [column.heading for column in columns], *body], len(header))


def _claims(outline: Outline, rows: list[Scenario]) -> list[Column]:
    judged, errors = [outline.verdict(scenario) for scenario in rows], outline.errors
    undirected = [
        None if v.directed or v.null else v.figures.get(("rejection", "")) for v in judged
    ]
    harms = [v.figures.get(("rejection_worse", "")) if v.sign > 0 else None for v in judged]
    whose = whose_power(judged)
    largest = "largest " * any(len(errors.nulls(v.scenario)) > 1 for v in judged if not v.null)
    return [
        Column(
            capital(f"{largest}type I error"),
            [v.error if v.null else errors.largest(v.scenario) for v in judged],
            f"the {largest}type I error",
        ),
        Column("Worst type I error", [v.worst_error for v in judged], "the worst type I error"),
        Column(f"Power{whose}", [v.power for v in judged], f"the power{_for(whose)}"),
        Column(f"Power{ANY_ARM}", any_powers(judged), f"the power{_for(ANY_ARM)}"),
        Column("Assurance", [v.assurance for v in judged], "the assurance"),
        Column("Probability of rejecting", undirected, "the probability of rejecting"),
        Column("Harm declared", harms * any(f and f.estimate >= 0.005 for f in harms)),
    ]


def _course(outline: Outline, rows: list[Scenario]) -> list[Column]:
    def each(metric: str) -> list[Figure | None]:
        return [outline.figure(scenario, metric) for scenario in rows]

    stops = any(scenario.stopping or scenario.timeline.events for scenario in rows)
    gamed = [
        outline.figure(s, "selected", s.names[s.favored]) if s.trial.selection_bias else None
        for s in rows
    ]
    return [
        Column(
            "Expected patients" if stops else "Patients",
            each("sample_size") * (stops or "patients" not in outline.differing(rows)),
            "the expected number of patients" * stops,
        ),
        Column(
            "Expected duration", each("duration") * any(map(timed, rows)), "the expected duration"
        ),
        Column(
            "Favored arm selected",
            gamed,
            "the probability of selecting the arm that the investigator favors",
        ),
    ]


def _for(whose: str) -> str:
    """A heading's " (best arm)", in a sentence."""
    return whose and f" for {'the ' * (whose != ANY_ARM)}{whose.strip(' ()')}"


def _notes(outline: Outline, rows: list[Scenario]) -> list[str]:
    judged, errors = [outline.verdict(scenario) for scenario in rows], outline.errors
    nulls = [n.scenario for v in judged if not v.null for n in errors.nulls(v.scenario)]
    truths = {scenario.outcome.key for scenario in nulls}
    keys = [key for key in outline.keys if key.partition(".")[0] in truths]
    where = [
        f"{key_label(key)} = {' or '.join(listed(values, 6).rsplit(', ', 1))}"
        for key in keys
        if (values := [show(null.value(key)) for null in nulls if null.value(key) is not None])
    ]
    several = any(len(errors.nulls(verdict.scenario)) > 1 for verdict in judged)
    two_sided = any(None not in s.edges and s.treatments.first for s in rows)
    at = ", whether of benefit or of harm" * two_sided
    if several:
        at += ". It is the largest among the scenarios where any null hypothesis holds"
    at += f", with {' and '.join(where)}" * bool(where)
    claims = " or ".join(dict.fromkeys(v.power_words() for v in judged if v.power))
    targets = {v.target for v in judged if v.target and v.power and len(v.compared) > 1}
    unit = outline.run.study.labels.time or "the file's unit of time"
    rates = [v.power for v in judged] + [errors.largest(scenario) for scenario in rows]
    return [
        f"The type I error is the probability of any false claim{at}."
        * bool(nulls or any(v.error for v in judged)),
        "It allows for overruling the stops that are not binding; the other figures obey them."
        * any(map(errors.overruled, rows)),
        f"The worst type I error is the largest at any {chance_is(rows)} that the arms share."
        * any(v.worst_error for v in judged),
        f"Power{_for(whose_power(judged))} is the probability that {claims}." * bool(claims),
        f"Here that is “{min(targets)}”." if len(targets) == 1 else "",
        f"Power{_for(ANY_ARM)} is {ANY_CLAIM}." * bool(any_powers(judged)),
        "Assurance is the probability of a claim, averaged over the prior."
        * any(v.assurance for v in judged),
        f"A duration is in {unit}." * any(map(timed, rows)),
        "A decision that is only noted counts toward neither power nor error."
        * any(
            v.tested and (rule := v.scenario.stopping) and "note" in rule.actions for v in judged
        ),
        "A probability of 0 or 1 is what the simulated trials gave, and is not certain."
        * (not outline.exact and any(f and f.estimate in (0, 1) for f in rates)),
        "A rejection counts whether it is for benefit or for harm."
        * any(v.tested and not v.directed for v in judged),
    ]
