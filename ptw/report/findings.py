"""What a run found, in a few sentences and one table."""

from collections.abc import Iterable
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.report.matching import Conventional, Errors
from ptw.report.names import capital, cell, key_label, regret_words
from ptw.report.outline import Outline, setting, spread
from ptw.report.page import Block, Note, Table
from ptw.report.words import listed
from ptw.results.comparison import ANY_ARM, ANY_CLAIM, any_powers, chance_is, whose_power
from ptw.scenario.model import Scenario
from ptw.scenario.study import show

_MOST_ROWS = 24


class _Column(NamedTuple):
    heading: str
    #: For each scenario in the table.
    figures: list[Figure | None]
    #: The subject of its sentence, if it gets one.
    subject: str = ""
    sign: str = ""


def findings(outline: Outline) -> list[Block]:
    errors, conventional = Errors(outline), Conventional(outline)
    rows = [verdict.scenario for verdict in outline.verdicts if not verdict.null]
    # A null scenario shows as the type I error of the others, unless it has none.
    used = {null.scenario.number for scenario in rows for null in errors.nulls(scenario)}
    alone = [v.scenario for v in outline.verdicts if v.error and v.null]
    rows += [scenario for scenario in alone if scenario.number not in used]
    rows = sorted(rows, key=lambda scenario: scenario.number) or list(outline.scenarios)
    columns = [c for c in _columns(outline, rows, errors, conventional) if any(c.figures)]
    keys = outline.differing(rows)
    common = [key for key in outline.keys if key not in keys and rows[0].value(key) is not None]
    said = [_sentence(outline, rows, column) for column in columns if column.subject]
    first = sum(c.subject.endswith("error") for c in columns)  # these are from other truths
    lead, short = setting(rows[0], common, " and "), len(rows) == 1
    paragraphs = [*_prose(said[:first], "", short), *_prose(said[first:], lead, short)]
    shown = rows
    if len(rows) > _MOST_ROWS:
        each = max(1, _MOST_ROWS // len(outline.designs))
        shown = spread(outline.lattice(rows, keys, each) or rows, _MOST_ROWS)
        paragraphs.append(f"The table shows {len(shown)} of these {len(rows):,} settings.")
    caption = "; ".join(f"{outline.heading(key)}: {show(rows[0].value(key))}" for key in common)
    table = _table(outline, rows, columns, {scenario.number for scenario in shown})
    return [
        *paragraphs,
        table._replace(caption=caption),
        Note(" ".join(filter(None, _notes(outline, rows, errors, conventional)))),
    ]


def _prose(clauses: list[str], where: str, short: bool) -> list[str]:
    """Short clauses make one sentence; others are listed under the setting that they share."""
    if not clauses:
        return []
    if short:
        return [capital(f"with {where}, " * bool(where) + joined(clauses)) + "."]
    lines = [f"{'    ' * bool(where)}{capital(clause)}." for clause in clauses]
    return ["\n".join([*[f"With {where}:"] * bool(where), *lines])]


def _table(outline: Outline, rows: list[Scenario], columns: list[_Column], kept: set[int]) -> Table:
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


def _columns(
    outline: Outline, rows: list[Scenario], errors: Errors, conventional: Conventional
) -> list[_Column]:
    judged, cost = [outline.verdict(scenario) for scenario in rows], outline.cost
    twins = [conventional.twin(scenario) for scenario in rows]

    def each(metric: str) -> list[Figure | None]:
        return [outline.figure(scenario, metric) for scenario in rows]

    undirected = [
        None if v.directed or v.null else v.figures.get(("rejection", "")) for v in judged
    ]
    harms = [v.figures.get(("rejection_worse", "")) if v.sign > 0 else None for v in judged]
    stops = any(scenario.stopping or scenario.timeline.events for scenario in rows)
    costly = any(f and f.estimate for f in each(cost.metric))
    gamed = [
        outline.figure(s, "selected", s.names[s.favored]) if s.trial.selection_bias else None
        for s in rows
    ]
    whose = whose_power(judged)
    largest = "largest " * any(len(errors.nulls(v.scenario)) > 1 for v in judged if not v.null)
    counted = cost.label.lower().replace("expected", "expected number of")
    return [
        _Column(
            capital(f"{largest}type I error"),
            [v.error if v.null else errors.largest(v.scenario) for v in judged],
            f"the {largest}type I error",
        ),
        _Column("Worst type I error", [v.worst_error for v in judged], "the worst type I error"),
        _Column(f"Power{whose}", [v.power for v in judged], f"the power{_for(whose)}"),
        _Column(f"Power{ANY_ARM}", any_powers(judged), f"the power{_for(ANY_ARM)}"),
        _Column("Assurance", [v.assurance for v in judged], "the assurance"),
        _Column("Probability of rejecting", undirected, "the probability of rejecting"),
        _Column("Harm declared", harms * any(f and f.estimate >= 0.005 for f in harms)),
        _Column(
            "Expected patients" if stops else "Patients",
            each("sample_size") * (stops or "patients" not in outline.differing(rows)),
            "the expected number of patients" * stops,
        ),
        _Column("Expected duration", each("duration") * any(s.censored for s in rows)),
        _Column(
            "Favored arm selected",
            gamed,
            "the probability of selecting the arm that the investigator favors",
        ),
        _Column("Regret, with the patients after", each("regret_total") * costly),
        _Column(cost.label, each(cost.metric) * costly, f"the {counted}" * (not any(twins))),
        _Column(
            f"Change in {cost.label.lower().removeprefix('expected ')} from “{conventional.name}”",
            [conventional.change(scenario)[0] for scenario in rows] * costly,
            f"against “{conventional.name}”, the change in the {counted}",
            "+",
        ),
    ]


def _for(whose: str) -> str:
    """A heading's " (best arm)", in a sentence."""
    return whose and f" for {'the ' * (whose != ANY_ARM)}{whose.strip(' ()')}"


def named(outline: Outline, scenario: Scenario, keys: Iterable[str]) -> str:
    """As " for “urn” with delay = 2"; empty if there is nothing to tell apart."""
    values = setting(scenario, keys, " and ")
    return f" for “{scenario.name}”" * (len(outline.designs) > 1) + f" with {values}" * bool(values)


def _sentence(outline: Outline, rows: list[Scenario], column: _Column) -> str:
    """The figure, or its range. No ranking is claimed, since the errors may not support one."""
    pairs = [(f, s) for f, s in zip(column.figures, rows, strict=True) if f]
    low, high = (pick(pairs, key=lambda pair: pair[0].estimate) for pick in (min, max))
    if low[0].estimate == high[0].estimate and len(pairs) == len(rows):
        return f"{column.subject} is {cell(low[0], column.sign)}"

    def said(figure: Figure, scenario: Scenario) -> str:
        shared = outline.differing([s for f, s in pairs if f is figure])  # a null serves several
        keys = outline.differing([s for s in rows if s.name == scenario.name])
        keys = [key for key in keys if key not in shared]
        return cell(figure, column.sign) + named(outline, scenario, keys)

    if low is high:
        return f"{column.subject} is {said(*low)}"
    if len(pairs) == 2:
        return f"{column.subject} is {said(*pairs[0])}, and {said(*pairs[1])}"
    return f"{column.subject} ranges from {said(*low)} to {said(*high)}"


def _notes(
    outline: Outline, rows: list[Scenario], errors: Errors, conventional: Conventional
) -> list[str]:
    judged = [outline.verdict(scenario) for scenario in rows]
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
    twins = [(s, twin) for s in rows if (twin := conventional.twin(s))]
    rates = [v.power for v in judged] + [errors.largest(scenario) for scenario in rows]
    sizes = ([outline.figure(one, "sample_size") for one in pair] for pair in twins)
    return [
        f"The type I error is the probability of any false claim{at}."
        * bool(nulls or any(v.error for v in judged)),
        f"The worst type I error is the largest at any {chance_is(rows)} that the arms share."
        * any(v.worst_error for v in judged),
        f"Power{_for(whose_power(judged))} is the probability that {claims}." * bool(claims),
        f"Here that is “{min(targets)}”." if len(targets) == 1 else "",
        f"Power{_for(ANY_ARM)} is {ANY_CLAIM}." * bool(any_powers(judged)),
        "Assurance is the probability of a claim, averaged over the prior."
        * any(v.assurance for v in judged),
        f"Regret is {regret_words(rows)}."
        * (outline.cost.metric == "regret" and not all(v.null for v in judged)),
        "A decision that is only noted counts toward neither power nor error."
        * any(
            v.tested and (rule := v.scenario.stopping) and "note" in rule.actions for v in judged
        ),
        "A probability of 0 or 1 is what the simulated trials gave, and is not certain."
        * (not outline.exact and any(f and f.estimate in (0, 1) for f in rates)),
        "A rejection counts whether it is for benefit or for harm."
        * any(v.tested and not v.directed for v in judged),
        f"“{conventional.name}” is taken as the conventional design, since its allocation ignores "
        "the responses." * bool(twins),
        "A change's error is an upper bound."
        if any(conventional.change(scenario)[1] for scenario in rows)
        else "A change's error is paired: the designs meet the same simulated patients."
        * (bool(twins) and not outline.exact),
        "The trials' sizes differ too, which is part of the change."
        * any(a and b and abs(a.estimate - b.estimate) > 1e-6 for a, b in sizes),
    ]
