"""What a reader should know before relying on a run's figures."""

from collections.abc import Iterator

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.planning.claims import binding
from ptw.report.levels import CUSTOMARY, Level, given_target, level_of, target
from ptw.report.names import cell
from ptw.report.outline import PER_100, Outline, setting, steers
from ptw.report.page import Term
from ptw.report.sentences import named
from ptw.report.words import grouped, listed
from ptw.results.overview import undefined_notes
from ptw.scenario.model import Scenario

#: The level that is usual for claims in one direction.
_ONE_SIDED = 0.025
#: Monte Carlo errors by which a level must be passed, since many scenarios may be tried on it.
_CLEARLY = 3
#: A real chance of more patients on a worse arm, and a large error in a probability.
_REAL, _ROUGH = 0.05, 0.01
_MOST_NAMED = 8


def cautions(outline: Outline) -> list[Term]:
    run = outline.run
    rough = 0.5 / min(s.trial.replications for s in outline.scenarios) ** 0.5 * (not outline.exact)
    found = {
        "High type I error": [*_inflated(outline)],
        "No target for the type I error": [*_untargeted(outline)],
        "Trials of different sizes": [*_uneven(outline)],
        **{name: [line] for name, line in _unknown(outline)},
        "Favoring a worse arm": [*_wrong_way(outline)],
        "Undefined tests": undefined_notes(run.figures),
        "Few trials": [
            f"The Monte Carlo error of a probability may be up to {rough:.2g}. Four times as many "
            "trials would halve it."
        ]
        * (rough > _ROUGH),
        "Warnings": [*run.study.warnings],
        "Notes": run.notes,
    }
    return [Term(name, lines) for name, lines in found.items() if lines]


def _worst(outline: Outline, pairs: list[tuple[Figure, Scenario]], digits: int = 4) -> str:
    """The largest figure of each design, and where it is."""
    designs = grouped(pairs, lambda pair: pair[1].name)
    worst = [max(own, key=lambda pair: pair[0].estimate) for own in designs.values()]
    swept = {key for name in designs for key in outline.differing(outline.designs[name])}
    apart = outline.differing([scenario for _, scenario in worst])
    said = [
        "up to " * (len(designs[scenario.name]) > 1)
        + cell(figure, digits=digits)
        + named(outline, scenario, (key for key in apart if key in swept))
        for figure, scenario in worst[:_MOST_NAMED]
    ]
    rest = len(worst) - _MOST_NAMED
    common = setting(worst[0][1], (k for k in outline.keys if k in swept - {*apart}), " and ")
    each = "; each" * (len(said) > 1)
    return (
        "; ".join(said)
        + f"{each} with {common}" * bool(common)
        + f". So it is for {rest} more design{'s' * (rest > 1)}" * (rest > 0)
    )


def _unadjusted(outline: Outline, scenario: Scenario) -> bool:
    test, nulls = scenario.test, sum(outline.verdict(scenario).true_nulls)
    return bool(test and test.keys.adjust == "none" and nulls > 1)


def _above(error: Figure, level: float) -> bool:
    return error.estimate - _CLEARLY * error.mcse > level + 1e-9


def _inflated(outline: Outline) -> Iterator[str]:
    def held_to(pair: tuple[Figure, Scenario]) -> Level:
        return level_of(outline.run.study, pair[1])

    errors = [(v.error, v.scenario) for v in outline.verdicts if v.error]
    for (kind, level), pairs in grouped(errors, held_to).items():
        if high := [(f, s) for f, s in pairs if _above(f, level)]:
            yield f"It is above the {kind} {level:g}: {_worst(outline, high, 6)}."
            if any(_unadjusted(outline, scenario) for _, scenario in high):
                yield "It counts a false claim for any treatment, and the test is not adjusted."
    worst = [(v.worst_error, v.scenario) for v in outline.verdicts if v.worst_error]
    for (kind, level), pairs in grouped(worst, held_to).items():
        if names := [f"“{s.name}”" for f, s in pairs if f.estimate > level + 1e-9]:
            yield f"At its worst, it is above the {kind} {level:g} for {listed(names)}."


def _untargeted(outline: Outline) -> Iterator[str]:
    """An error that only the customary level lets pass may be twice what its author meant."""
    study = outline.run.study
    if given_target(study) is not None and target(study) is None:
        yield "plan.type_i_error is not used, since it is not a number between 0 and 1; correct it."
    doubtful = [
        (v.error, v.scenario)
        for v in outline.verdicts
        if v.error and _above(v.error, _ONE_SIDED) and not _above(v.error, CUSTOMARY.value)
        if v.scenario.treatments.first and None in v.scenario.edges
        if level_of(study, v.scenario) == CUSTOMARY
    ]
    if doubtful:
        yield (
            f"It is above {_ONE_SIDED:g}, which is usual for claims in one direction: "
            f"{_worst(outline, doubtful, 6)}. To hold it to your own target, give a [plan] table "
            'with find = "critical" and type_i_error.'
        )


def _uneven(outline: Outline) -> Iterator[str]:
    if outline.fair == PER_100:
        most = max(scenario.patients for scenario in outline.scenarios)
        counted = outline.cost.label.lower()
        yield (
            f"The designs enrol different numbers of patients, and only those enrolled count "
            f"toward the {counted}, so a smaller trial looks better for that alone. The regret per "
            "100 patients does not, but gives no credit for an early answer."
        )
        yield (
            f"To compare the designs on the same patients, put horizon = {most} at the top of the "
            "file, or the number with the disease if that is more. Those after a trial then get "
            "the arm that it selects."
        )


def _unknown(outline: Outline) -> Iterator[tuple[str, str]]:
    errors = outline.errors
    tested = [(v.scenario, errors.nulls(v.scenario)) for v in outline.verdicts if v.tested]
    scanned = {v.scenario.number for v in outline.verdicts if v.worst_error}

    def whose(scenarios: list[Scenario]) -> str:
        if len(scenarios) == len(tested):
            return ""
        counts = grouped(scenarios, lambda scenario: scenario.name)
        names = [
            "some settings of " * (len(own) < len(outline.designs[name])) + f"“{name}”"
            for name, own in counts.items()
        ]
        return f" for {joined(names) if len(names) <= _MOST_NAMED else listed(names, _MOST_NAMED)}"

    if none := [s for s, nulls in tested if not nulls and s.number not in scanned]:
        yield (
            "No null scenario",
            f"There is no null scenario{whose(none)}, so the type I error is not known. Power "
            "cannot be judged without it.",
        )
    if easy := [s for s, nulls in tested if nulls and not any(n.on_edge for n in nulls)]:
        yield (
            "Partial nulls",
            f"No scenario{whose(easy)} has every treatment just at its null hypothesis, so the "
            "type I error may be higher than is shown.",
        )
    loose = [s for s, nulls in tested if all(binding(n.scenario) is not n.scenario for n in nulls)]
    if loose := [scenario for scenario in loose if errors.nulls(scenario)]:
        yield (
            "Stops that are not binding",
            f"The type I error{whose(loose)} assumes that the stops that are not binding are "
            "always made. It may be higher if they are overruled.",
        )


def _wrong_way(outline: Outline) -> Iterator[str]:
    risks = [
        (figure, scenario)
        for scenario in outline.scenarios
        if steers(scenario)
        and (figure := outline.figure(scenario, "wrong_majority"))
        and figure.estimate >= _REAL
    ]
    if risks:
        yield (
            "The probability that a worse treatment gets more patients than the best, by however "
            f"few, is {_worst(outline, risks)}."
        )
