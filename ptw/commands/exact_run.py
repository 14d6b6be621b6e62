"""Computing a study's figures exactly, and saying which of them no exact method gives."""

from collections import defaultdict
from typing import Any

from ptw.commands.run_options import RunOptions
from ptw.results.answer import Answer
from ptw.results.differences import differences, pairs_of
from ptw.results.estimand_notes import estimand_notes
from ptw.results.exact import solve_scenarios
from ptw.results.frontier import add_frontiers, questions
from ptw.results.run import Run
from ptw.results.simulated import Progress
from ptw.scenario.study import Study
from ptw.storage import Journal

#: With frontiers, the designs themselves are about this share of the work.
_SHARE_BEFORE_FRONTIERS = 0.2
_MOST_SCENARIOS_LISTED = 8


def solve_study(study: Study, method: str, options: RunOptions, journal: Journal | None) -> Run:
    """Return the exact run, with each design's frontier if the options ask for it."""
    scenarios = study.scenarios
    recorded_options: dict[str, Any] = {"method": method}
    if options.frontier:
        recorded_options["frontier"] = True
        questions(scenarios)  # to refuse before any work
        progress = _stretch(options.progress, 0.0, _SHARE_BEFORE_FRONTIERS)
        answers = solve_scenarios(scenarios, method, options.machines, journal, progress)
        progress = _stretch(options.progress, _SHARE_BEFORE_FRONTIERS, 1.0)
        add_frontiers(scenarios, answers, method, options.machines, progress)
    else:
        answers = solve_scenarios(scenarios, method, options.machines, journal, options.progress)
    run = Run(
        study,
        "exact",
        figures=[answer.figures for answer in answers],
        paths=[answer.path for answer in answers],
        distributions=[answer.distribution for answer in answers],
        options=recorded_options,
        notes=_notes_on_missing_figures(answers) + estimand_notes(scenarios),
        looks=[answer.looks for answer in answers],
        curves=_curves_by_name(answers),
    )
    run.differences = list(differences(pairs_of(study), run.figures))
    return run


def _stretch(progress: Progress | None, start: float, end: float) -> Progress | None:
    """Return the progress of one step, which fills the bar from `start` to `end`."""
    if progress is None:
        return None
    return lambda done: progress(start + (end - start) * done)


def _curves_by_name(answers: list[Answer]) -> dict[str, dict[int, Any]]:
    """Gather the curves by their name, and then by their scenario's number."""
    curves: dict[str, dict[int, Any]] = {}
    for number, answer in enumerate(answers, 1):
        for name, curve in answer.curves.items():
            curves.setdefault(name, {})[number] = curve
    return curves


def _notes_on_missing_figures(answers: list[Answer]) -> list[str]:
    """Write one note for all the scenarios that lack the same figures by the same method."""
    lacking = defaultdict(list)
    for number, answer in enumerate(answers, 1):
        if answer.missing:
            lacking[answer.method, ", ".join(answer.missing)].append(number)
    return [
        f"{_name_scenarios(numbers)}, by {method}: no exact {missing}. `ptw simulate` gives them."
        for (method, missing), numbers in lacking.items()
    ]


def _name_scenarios(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"Scenario {numbers[0]}"
    listed = [str(number) for number in numbers[:_MOST_SCENARIOS_LISTED]]
    if len(numbers) > _MOST_SCENARIOS_LISTED:
        listed.append("...")
    return f"Scenarios {', '.join(listed)}"
