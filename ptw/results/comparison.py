"""A run at a glance, as rows of text."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ptw.numerics.moments import Figure
from ptw.parts.part import Ability
from ptw.results.glossary import DECISION
from ptw.results.run import Run
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay
from ptw.scenario.study import Study

#: A figure for each scenario; empty if the column is not wanted.
_Column = list[Figure | None]
_WAYS = ("futility", "equivalence")
ANY_ARM = " (any arm)"
ANY_CLAIM = "the probability of that claim for at least one treatment, right or wrong"


def varying_keys(study: Study) -> list[str]:
    """The key columns that tell the scenarios apart, other than the design."""
    columns = (column for column in study.key_columns[2:] if column != "rule")
    return [c for c in columns if len(set(study.shown[c])) > 1]


def with_error(figure: Figure) -> tuple[str, str]:
    """A figure and its error, each to the second digit of the error; exact ones to six places."""
    value = figure.estimate
    if not figure.mcse > 1e-11 * abs(value):  # anything less is rounding
        whole = abs(value - round(value, 0)) <= 1e-11 * abs(value)
        layout = ".0f" if whole else ".6f" if abs(value) > 1e-6 else ".1e"
        return format(value, layout), ""
    digits = min(max(1 - math.floor(math.log10(figure.mcse)), 0), 6)
    return f"{figure.estimate:.{digits}f}", f"{figure.mcse:.{digits}f}"


def failures_are(scenarios: Sequence[Scenario]) -> str:
    """What the metric `failures` counts, to a reader."""
    return "events" if all(Ability.EVENTS in s.outcome.gives for s in scenarios) else "failures"


def timed(scenario: Scenario) -> bool:
    """Whether the calendar matters, and not only the order of the patients."""
    trial, stopping = scenario.trial, scenario.stopping
    by_time = stopping is not None and stopping.schedule.clock == "time"
    given = bool(trial.accrual.model_fields_set) or isinstance(trial.delay, Delay)
    return given or by_time or scenario.censored


def truth_keys(study: Study) -> list[str]:
    """The varying keys that give the true outcomes."""
    heads = {"treatments", *(scenario.outcome.key for scenario in study.scenarios)}
    return [key for key in varying_keys(study) if key.partition(".")[0] in heads]


def sizes_differ(study: Study, judged: Sequence[Verdict]) -> bool:
    """Whether designs that meet the same setting enrol different numbers of patients."""
    places: dict[str, list[int]] = defaultdict(list)
    for place, scenario in enumerate(study.scenarios):
        places[scenario.name].append(place)
    chosen = {"stopping", "analysis"}.union(
        *(study.scenarios[own[0]].resolved["design"] for own in places.values())
    )
    # A setting is the truth, and the keys that every design sweeps but does not choose.
    keys = truth_keys(study) + [
        key
        for key in varying_keys(study)
        if key.partition(".")[0] not in chosen
        and all(len({study.shown[key][place] for place in own}) > 1 for own in places.values())
    ]
    sizes = defaultdict(list)
    for place, verdict in enumerate(judged):
        if (size := verdict.figures.get(("sample_size", ""))) and not verdict.null:
            sizes[tuple(study.shown[key][place] for key in keys)].append(size.estimate)
    return any(max(own) - min(own) > 1e-6 * max(own) for own in sizes.values())


def chance_is(scenarios: Sequence[Scenario]) -> str:
    """What a binary outcome's true value is called."""
    return "risk" if failures_are(scenarios) == "events" else "success probability"


def whose_power(judged: Sequence[Verdict]) -> str:
    """As " (best arm)", where there is also the power for any arm."""
    return max((verdict.whose for verdict in judged), default="")


def any_powers(judged: Sequence[Verdict]) -> _Column:
    """Empty where it only repeats the power."""
    differ = any(
        v.power and v.any_power and abs(v.power.estimate - v.any_power.estimate) > 1e-9
        for v in judged
    )
    return [verdict.any_power for verdict in judged] * differ


def claim_of(scenarios: Sequence[Scenario]) -> str:
    """What `rejection_better` declares."""
    within_margin = all((scenario.edges.up or 0) < 0 for scenario in scenarios)
    return "non-inferiority" if within_margin else "benefit"


def readable(figures: list[Figure]) -> list[Figure]:
    """Orderings of more than three arms are too many to read."""
    return [f for f in figures if f.treatment.count("<=") < 3 or f.metric != "ordering"]


def every_figure(run: Run) -> list[list[str]]:
    """The first scenario in full."""
    counted = failures_are(run.study.scenarios)
    names = {"failures": f"failures ({counted})"} if counted != "failures" else {}
    shown = readable(run.figures[0])
    rows = [[names.get(f.metric, f.metric), f.treatment, *with_error(f)] for f in shown]
    columns = 4 if any(row[3] for row in rows) else 3
    return [row[:columns] for row in (["metric", "treatment", "estimate", "MC error"], *rows)]


def verdicts(run: Run) -> list[Verdict]:
    return [Verdict(*pair) for pair in zip(run.study.scenarios, run.figures, strict=True)]


def side_by_side(run: Run) -> list[list[str]]:
    """A row for each scenario, with the main figures."""
    scenarios, keys, judged = run.study.scenarios, varying_keys(run.study), verdicts(run)
    digits = 4 if run.command == "exact" else 3

    def column(metric: str, treatment: str = "") -> _Column:
        return [verdict.figures.get((metric, treatment)) for verdict in judged]

    def if_seen(metric: str) -> _Column:
        return column(metric) * any(f and round(f.estimate, digits) for f in column(metric))

    names = list(dict.fromkeys(name for scenario in scenarios for name in scenario.names))
    stops = any(scenario.trial.stopping for scenario in scenarios)
    gamed = next((s.names[s.favored] for s in scenarios if s.trial.selection_bias), None)
    wins = gamed or (names[0] if stops and not any(v.tested for v in judged) else None)
    shared = names[1:] if len(names) == 2 else names if len(names) <= 4 else [names[0], names[-1]]
    # Under the null hypothesis, a two-sided test's claims of harm are part of its type I error.
    worse = zip(judged, column("rejection_worse"), strict=True)
    harms = any(if_seen("stopped_harm")) or any(
        f and round(f.estimate, digits) and v.sign > 0 and not v.null for v, f in worse
    )
    named = dict.fromkeys(m for v in judged for m, _ in v.figures if m.startswith(DECISION))
    columns: list[tuple[str, _Column, int]] = [
        *((f"share on {name}", column("allocation", name), digits) for name in shared),
        ("mean size", column("sample_size") * stops, 1),
        (failures_are(scenarios), column("failures"), digits - 1),
        ("events seen", column("events"), 1),
        ("duration", column("duration") * any(map(timed, scenarios)), 1),
        ("regret", column("regret"), digits - 1),
        ("total regret", column("regret_total"), digits - 1),
        (f"{wins} wins", column("selected", wins or ""), digits),
        (f"power{whose_power(judged)}", [v.power for v in judged], digits),
        (f"power{ANY_ARM}", any_powers(judged), digits),
        ("assurance", [v.assurance for v in judged], digits),
        ("type I error", [v.error for v in judged], digits),
        ("worst error", column("worst_error"), digits),
        (f"{failures_are(scenarios)} over best", column("frontier_gap"), 2),
        *((label, column(*key), digits) for label, key in _each_arm(judged).items()),
        ("harm declared", column("rejection_worse") * harms, digits),
        *((f"{way} stop", if_seen(f"stopped_{way}"), digits) for way in _WAYS),
        *((metric.removeprefix(DECISION), column(metric), digits) for metric in named),
        ("correct guesses", column("correct_guesses"), digits),
    ]
    columns = [one for one in columns if any(one[1])]
    rows = [
        [
            scenario.name,
            *(run.study.shown[key][row] for key in keys),
            *(f"{f.estimate:.{d}f}" if (f := figures[row]) else "" for _, figures, d in columns),
        ]
        for row, scenario in enumerate(scenarios)
    ]
    # A rule's key `power` is an exponent.
    heads = ("design.power" if key == "power" else key.removeprefix("analysis.") for key in keys)
    return [["design", *heads, *(one[0] for one in columns)], *rows]


def _each_arm(judged: list[Verdict]) -> dict[str, tuple[str, str]]:
    """By heading, the claims for each of several arms; of many, for those that open late."""
    return {
        f"{name} {verdict.claim}": (verdict.metric, name)
        for verdict in judged
        for name, late in zip(verdict.scenario.names, verdict.scenario.platform.late, strict=True)
        if name in verdict.compared and (late or 1 < len(verdict.compared) <= 4)
    }


def legend(run: Run, header: Sequence[str]) -> list[str]:
    """What the columns mean, where a heading has no room to say it."""
    judged, scenarios = verdicts(run), run.study.scenarios
    claims = " or ".join(dict.fromkeys(v.power_words() for v in judged if v.power))
    each = [heading for heading in _each_arm(judged) if heading in header]
    fairer = "total regret" if "total regret" in header else "total regret, which needs a horizon"
    enrolled = f"among those enrolled, so a smaller trial has fewer; compare the {fairer}"
    meanings = {failures_are(scenarios): enrolled} if sizes_differ(run.study, judged) else {}
    meanings |= {
        "regret": "what the patients lose, against all getting the best treatment",
        "total regret": "the same over the horizon; those after the trial get the selected arm",
        f"power{whose_power(judged)}": f"the probability that {claims}",
        f"power{ANY_ARM}": ANY_CLAIM,
        "assurance": "the probability of a claim, averaged over the prior",
        "type I error": "the probability of any false claim, where a null hypothesis is true",
        "worst error": f"the largest type I error at any {chance_is(scenarios)} that arms share",
        f"{failures_are(scenarios)} over best": "beyond the fewest that any design and test could "
        "have at this power",
        "correct guesses": "the share of assignments that someone who knows the rule would guess",
    }
    # A swept key may have the name of a column.
    figures = header[1 + len(varying_keys(run.study)) :]
    lines = [f"{heading}: {words}." for heading, words in meanings.items() if heading in figures]
    claimed = f"{', '.join(each)}: the probability of that claim, right or wrong."
    return lines + [claimed] * bool(each)


def no_null_notes(run: Run) -> list[str]:
    judged = [verdict for verdict in verdicts(run) if verdict.tested]
    if not judged or any(verdict.some_null or verdict.worst_error for verdict in judged):
        return []
    if any(verdict.error for verdict in judged):
        return ["No scenario is at the margin, so the type I error counts claims of harm only."]
    return ["No scenario is a null one, so the type I error is not known."]


def largest_error(run: Run, metrics: tuple[str, ...]) -> float:
    errors = (f.mcse for some in run.figures for f in some if f.metric in metrics)
    return max((error for error in errors if not math.isnan(error)), default=math.nan)


def undefined_notes(figures: list[list[Figure]]) -> list[str]:
    """A word of caution where a low rejection rate may be the statistic's fault."""
    shares = (f.estimate for some in figures for f in some if f.metric == "undefined")
    most = max(shares, default=0.0)
    words = f"The test is undefined in up to {most:.0%} of trials, which count as not rejecting."
    return [words] if most >= 0.01 else []
