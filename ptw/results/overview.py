"""A run at a glance, as rows of text, and the words that go with them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from ptw import limits
from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.parts.comparisons import BENEFIT
from ptw.parts.part import Ability
from ptw.results.glossary import DECISION
from ptw.results.run import Run
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay
from ptw.scenario.study import Study

#: A figure for each scenario; empty if the column is not wanted.
_Figures = list[Figure | None]
#: With more arms than this, a table has no room for a column for each.
_MOST_ARMS = 4
#: The levels of several domains are separate questions, so more of them get a column.
_MOST_LEVELS = 12
ADOPTION_ASSUMED = (
    'Assumed: adopt = "observed", so those after the trial may get an arm that was never shown to '
    'work. With adopt = "declared" they get the control unless an arm is declared better.'
)
ANY_ARM = " (any arm)"
ANY_CLAIM = "the probability of that claim for at least one treatment, right or wrong"


def varying_keys(study: Study) -> list[str]:
    """Return the key columns that tell the scenarios apart, other than the design."""
    columns = (column for column in study.key_columns[2:] if column != "rule")
    return [c for c in columns if len(set(study.shown[c])) > 1]


def with_error(figure: Figure) -> tuple[str, str]:
    """Write a figure and its error to the error's second digit, or if exact to six places."""
    value = figure.estimate
    if not figure.mcse > 1e-11 * abs(value):  # anything less is rounding
        if abs(value - round(value, 0)) <= 1e-11 * abs(value):
            return f"{value:.0f}", ""
        return format(value, ".6f" if abs(value) > 1e-6 else ".1e"), ""
    digits = min(max(1 - math.floor(math.log10(figure.mcse)), 0), 6)
    return f"{figure.estimate:.{digits}f}", f"{figure.mcse:.{digits}f}"


def failures_are(scenarios: Sequence[Scenario]) -> str:
    """Say what the metric `failures` counts, to a reader."""
    return "events" if all(Ability.EVENTS in s.outcome.gives for s in scenarios) else "failures"


def timed(scenario: Scenario) -> bool:
    """Return whether the calendar matters, and not only the order of the patients."""
    trial = scenario.trial
    stopping = scenario.stopping
    by_time = stopping is not None and stopping.schedule.clock == "time"
    given = bool(trial.accrual.model_fields_set) or isinstance(trial.delay, Delay)
    return given or by_time or scenario.censored


def truth_keys(study: Study) -> list[str]:
    """Return the varying keys that give the true outcomes, or the named truths."""
    heads = {"treatments", *(key for one in study.scenarios for key in one.outcome.truth_keys)}
    return [
        key
        for key in varying_keys(study)
        if key in study.truth_columns or key.partition(".")[0] in heads
    ]


def sizes_differ(study: Study, judged: Sequence[Verdict]) -> bool:
    """Return whether designs that meet the same setting enrol different numbers of patients."""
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
    """Say what a binary outcome's true value is called."""
    return "risk" if failures_are(scenarios) == "events" else "success probability"


def whose_power(judged: Sequence[Verdict]) -> str:
    """Return " (best arm)" or the like, where there is also the power for any arm."""
    return max((verdict.whose for verdict in judged), default="")


def any_powers(judged: Sequence[Verdict]) -> _Figures:
    """Return each scenario's power for any arm, or nothing if that only repeats the power."""
    differ = any(
        v.power and v.any_power and abs(v.power.estimate - v.any_power.estimate) > 1e-9
        for v in judged
    )
    return [verdict.any_power for verdict in judged] if differ else []


def tie_notes(judged: Sequence[Verdict]) -> list[str]:
    """Say whose power is given, where several treatments have the greatest true effect."""
    targets = dict.fromkeys(f"“{verdict.target}”" for verdict in judged if verdict.target_ties)
    if not targets:
        return []
    return [f"Where several are equally effective, the power is that of {joined(targets, 'or')}."]


def claim_of(scenarios: Sequence[Scenario]) -> str:
    """Say what `rejection_better` declares."""
    within_margin = all((scenario.null_margins.benefit or 0) < 0 for scenario in scenarios)
    return "non-inferiority" if within_margin else "benefit"


def readable(figures: list[Figure]) -> list[Figure]:
    """Leave out the orderings of more than three arms, which are too many to read."""
    return [f for f in figures if f.treatment.count("<=") < 3 or f.metric != "ordering"]


def unlisted_regimens(scenario: Scenario) -> set[str]:
    """Return the regimens' names, if their rows would be so many as to bury their levels'."""
    too_many = scenario.treatments.has_domains and scenario.arms > limits.TREATMENTS
    return set(scenario.names) if too_many else set()


def every_figure(run: Run) -> list[list[str]]:
    """Return a row for each figure of the first scenario."""
    counted = failures_are(run.study.scenarios)
    names = {"failures": f"failures ({counted})"} if counted != "failures" else {}
    left_out = unlisted_regimens(run.study.scenarios[0])
    shown = [figure for figure in readable(run.figures[0]) if figure.treatment not in left_out]
    rows = [[names.get(f.metric, f.metric), f.treatment, *with_error(f)] for f in shown]
    columns = 4 if any(row[3] for row in rows) else 3
    return [row[:columns] for row in (["metric", "treatment", "estimate", "MC error"], *rows)]


def verdicts(run: Run) -> list[Verdict]:
    return [Verdict(*pair) for pair in zip(run.study.scenarios, run.figures, strict=True)]


def side_by_side(run: Run) -> list[list[str]]:
    """Return a header, and a row for each scenario with its main figures."""
    keys = varying_keys(run.study)
    columns = [column for column in _main_columns(run) if any(column.figures)]
    rows = [
        [
            scenario.name,
            *(run.study.shown[key][row] for key in keys),
            *(column.text(row) for column in columns),
        ]
        for row, scenario in enumerate(run.study.scenarios)
    ]
    # A rule's key `power` is an exponent.
    heads = ("design.power" if key == "power" else key.removeprefix("analysis.") for key in keys)
    return [["design", *heads, *(column.heading for column in columns)], *rows]


class _ShownColumn(NamedTuple):
    heading: str
    figures: _Figures
    digits: int

    def text(self, row: int) -> str:
        figure = self.figures[row]
        return f"{figure.estimate:.{self.digits}f}" if figure else ""


def _main_columns(run: Run) -> Iterator[_ShownColumn]:
    """Yield each column that suits the run. One that has no figure is left out later."""
    scenarios = run.study.scenarios
    judged = verdicts(run)
    digits = 4 if run.command == "exact" else 3

    def column(heading: str, metric: str, arm: str = "", digits: int = digits) -> _ShownColumn:
        return _ShownColumn(heading, [one.figures.get((metric, arm)) for one in judged], digits)

    def seen(metric: str, among: Sequence[Verdict] = judged) -> bool:
        figures = (verdict.figures.get((metric, "")) for verdict in among)
        return any(figure and round(figure.estimate, digits) for figure in figures)

    names = list(dict.fromkeys(name for scenario in scenarios for name in scenario.names))
    by_level = all(scenario.treatments.has_domains for scenario in scenarios)
    for name in _last_levels(scenarios) if by_level else _arms_with_shares(names):
        yield column(f"share on {name}", "allocation", name)
    stops = any(scenario.trial.stopping for scenario in scenarios)
    if stops:
        yield column("mean size", "sample_size", digits=1)
    yield column(failures_are(scenarios), "failures", digits=digits - 1)
    yield column("events seen", "events", digits=1)
    if any(map(timed, scenarios)):
        yield column("duration", "duration", digits=1)
    yield column("regret", "regret", digits=digits - 1)
    yield column("total regret", "regret_total", digits=digits - 1)
    favored = [s.names[s.favored] for s in scenarios if s.trial.selection_bias]
    if favored:
        yield column(f"{favored[0]} wins", "selected", favored[0])
    elif stops and not any(verdict.tested for verdict in judged):
        yield column(f"{names[0]} wins", "selected", names[0])
    yield _ShownColumn(f"power{whose_power(judged)}", [v.power for v in judged], digits)
    yield _ShownColumn(f"power{ANY_ARM}", any_powers(judged), digits)
    yield _ShownColumn("assurance", [verdict.assurance for verdict in judged], digits)
    yield _ShownColumn("type I error", [verdict.error for verdict in judged], digits)
    yield column("worst error", "worst_error")
    yield column(f"{failures_are(scenarios)} over best", "frontier_gap", digits=2)
    for heading, (metric, name) in _each_arm(judged).items():
        yield column(heading, metric, name)
    # Under the null hypothesis, a two-sided test's claims of harm are part of its type I error.
    not_null = [verdict for verdict in judged if verdict.sign == BENEFIT and not verdict.null]
    if seen("stopped_harm") or seen("rejection_worse", not_null):
        yield column("harm declared", "rejection_worse")
    for reason in ("futility", "equivalence"):
        if seen(f"stopped_{reason}"):
            yield column(f"{reason} stop", f"stopped_{reason}")
    metrics = dict.fromkeys(metric for verdict in judged for metric, _ in verdict.figures)
    for metric in metrics:
        if metric.startswith(DECISION):
            yield column(metric.removeprefix(DECISION), metric)
    yield column("correct guesses", "correct_guesses")


def _arms_with_shares(names: list[str]) -> list[str]:
    """Choose the arms whose share of the patients is shown. Of two, one tells the other's."""
    if len(names) == 2:
        return names[1:]
    return names if len(names) <= _MOST_ARMS else [names[0], names[-1]]


def _last_levels(scenarios: Sequence[Scenario]) -> list[str]:
    """Name the last level of each domain, whose share says more than one regimen's."""
    domains = (domain for scenario in scenarios for domain in scenario.treatments.domains)
    return list(dict.fromkeys(domain.treatments[-1] for domain in domains))


def _each_arm(judged: list[Verdict]) -> dict[str, tuple[str, str]]:
    """Return, by heading, the claim for each of several arms; of many, for the late ones."""
    found = {}
    for verdict in judged:
        scenario = verdict.scenario
        most = _MOST_LEVELS if scenario.treatments.has_domains else _MOST_ARMS
        late = set(compress(scenario.names, scenario.platform.late))
        for name, figure in verdict.claim_figures.items():
            if name in late or 1 < len(verdict.compared) <= most:
                found[f"{name} {verdict.claim}"] = figure
    return found


def legend(run: Run, header: Sequence[str]) -> list[str]:
    """Say what the columns mean, where a heading has no room to say it."""
    judged = verdicts(run)
    scenarios = run.study.scenarios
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
    if each:
        lines.append(f"{', '.join(each)}: the probability of that claim, right or wrong.")
    return lines + tie_notes(judged)


def adoption_notes(scenarios: Sequence[Scenario]) -> list[str]:
    """Say who gets what after the trial, where a file has a horizon and leaves that unsaid."""
    if any(s.trial.horizon and "adopt" not in s.trial.model_fields_set for s in scenarios):
        return [ADOPTION_ASSUMED]
    return []


def no_null_notes(run: Run) -> list[str]:
    judged = [verdict for verdict in verdicts(run) if verdict.tested]
    if not judged or any(verdict.some_null or verdict.worst_error for verdict in judged):
        return []
    if any(verdict.null_after_promotion for verdict in judged):
        return [
            "Every treatment beats the first control, so the type I error counts only claims "
            "against a promoted one."
        ]
    if any(verdict.error for verdict in judged):
        return ["No scenario is at the margin, so the type I error counts claims of harm only."]
    return ["No scenario is a null one, so the type I error is not known."]


def largest_error(run: Run, metrics: tuple[str, ...]) -> float:
    errors = (f.mcse for some in run.figures for f in some if f.metric in metrics)
    return max((error for error in errors if not math.isnan(error)), default=math.nan)


def undefined_notes(figures: list[list[Figure]]) -> list[str]:
    """Warn where a low rejection rate may be the statistic's fault."""
    shares = (f.estimate for some in figures for f in some if f.metric == "undefined")
    most = max(shares, default=0.0)
    words = f"The test is undefined in up to {most:.0%} of trials, which count as not rejecting."
    return [words] if most >= 0.01 else []
