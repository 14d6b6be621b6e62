"""Exact answers: by enumeration where the states fit, else by recurrences where they apply."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np

from ptw import limits
from ptw.catalog import blamed_on_plugins
from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.growth import TELLING, TooLarge
from ptw.errors import BadKey, InputError, suggest
from ptw.numerics.moments import Figure, Summary
from ptw.parallel import run_tasks
from ptw.results.answer import Answer
from ptw.results.formulas import formula_figures
from ptw.results.metrics import Metrics, figures_of
from ptw.results.simulated import Machines, Progress
from ptw.scenario.model import Scenario
from ptw.scenario.variations import equal_randomization
from ptw.storage import Journal
from ptw.theory.recurrences import final_variances, mean_path
from ptw.world.timing import mean_duration

METHODS = ("auto", "enumerate", "recurrence")
#: Where recurrences can answer at once, enumeration gets only a few seconds' worth of states.
_QUICK_STATES = 250_000


def solve_scenarios(
    scenarios: Sequence[Scenario],
    method: str,
    machines: Machines,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> list[Answer]:
    """Raises `BadKey`, before any long work, if a scenario has no exact answer."""
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not a method; {suggest(method, METHODS)}")
    if sum((s.patients + 1) * s.arms for s in scenarios if not s.trial.stopping) > (
        limits.RECURRENCE_ROWS
    ):
        raise BadKey(
            "patients",
            f"recurrence.csv would pass the limit of {limits.RECURRENCE_ROWS:,} rows; "
            "use fewer patients or scenarios",
        )
    for scenario in scenarios:
        _refuse_early(scenario, method, probe=len(scenarios) > 1)
    answers = []
    results = run_tasks(
        partial(solve, method=method),
        scenarios,
        workers=machines.workers,
        scheduler=machines.scheduler,
        journal=journal,
    )
    with closing(results):
        for answer in results:
            answers.append(answer)
            if progress:
                progress(len(answers) / len(scenarios))
    return answers


def _refuse_early(scenario: Scenario, method: str, *, probe: bool) -> None:
    if found := obstacle(scenario):
        raise BadKey(found[0], f"{found[1]}; use `ptw simulate`")
    if method == "recurrence" and not has_recurrences(scenario):
        raise BadKey(
            "design.rule",
            f"{scenario.name!r} has no recurrences here: they need an urn under gfu 1 or 2, and no "
            "bound, dropout, trend, bias, prior, stopping or analysis; leave out the method",
        )
    if probe and (method == "enumerate" or not has_recurrences(scenario)):
        enumeration = Enumeration(scenario)
        try:
            with blamed_on_plugins(scenario.parts):
                for _ in enumeration:
                    if enumeration.growth.states[-1] > TELLING:
                        break
        except TooLarge as error:
            raise _too_large(scenario, error) from None


def _too_large(scenario: Scenario, error: TooLarge) -> BadKey:
    fix = f"about {error.fits:,} patients would fit; for more, use" if error.fits else "use"
    return BadKey(
        "patients",
        f"{scenario.name!r} with {scenario.patients:,} patients has too many states to "
        f"enumerate; {fix} `ptw simulate`",
    )


def has_recurrences(scenario: Scenario) -> bool:
    trial = scenario.trial
    plain = not (trial.stopping or trial.analysis or any(scenario.losses) or scenario.bounds.any)
    linear = plain and scenario.one_course and scenario.steady and not scenario.prior
    return linear and scenario.make_rule().linear_update() is not None


def solve(scenario: Scenario, method: str = "auto") -> Answer:
    fallback = method != "enumerate" and has_recurrences(scenario)
    try:
        with blamed_on_plugins(scenario.parts):
            if method == "recurrence":
                answer = _by_recurrences(scenario)
            else:
                answer = by_enumeration(scenario, _QUICK_STATES if fallback else limits.STATES)
    except TooLarge as error:
        if not fallback:
            raise _too_large(scenario, error) from None
        answer = _by_recurrences(scenario)
    if scenario.trial.horizon:
        _compare_with_equal_randomization(scenario, answer)
    answer.figures += formula_figures(scenario, answer.figures)
    return answer


def by_enumeration(scenario: Scenario, most_states: int) -> Answer:
    enumeration, summary = Enumeration(scenario, most_states), Summary()
    distribution = np.zeros((scenario.arms, 0))
    for ended in filter(None, enumeration):
        summary.merge(Metrics(scenario, ended).summarize())
        length = int(ended.enrolled[0]) + 1
        distribution = np.pad(distribution, ((0, 0), (0, length - distribution.shape[1])))
        distribution += [np.bincount(n, ended.weight, length) for n in ended.assigned]
    prior = scenario.prior
    # A tilted prior is applied to the finished trials only.
    tilted = bool(prior and prior.tilted)
    path = (
        np.zeros((0, 0))
        if tilted or scenario.stopping or scenario.platform.any
        else np.array(enumeration.path)
    )
    figures, missing = figures_of(scenario, summary, exact=True), []
    if prior and scenario.test:
        missing += ["bias", "rmse", "lower_error", "upper_error", "coverage"]
    if prior and any(figure.metric == "rejection" for figure in figures):
        missing.append("false_rejection")
    looks = enumeration.looks.figures(1.0, exact=True)
    if tilted and looks:
        missing, looks = [*missing, "looks"], []
    return Answer("enumeration", figures, path, distribution, missing, looks)


def _by_recurrences(scenario: Scenario) -> Answer:
    update, design, patients = (
        scenario.make_rule().linear_update(),
        scenario.design,
        scenario.patients,
    )
    assert update is not None and scenario.lag is not None
    success = np.array(scenario.means)
    path = mean_path(update, success, scenario.lag, design.burn_in, scenario.setting.update_every)
    counts = path[:-1].sum(axis=0)
    totals = {
        "successes": counts @ success,
        "failures": counts @ (1 - success),
        "regret": counts @ (success.max() - success),
        "sample_size": patients,
        "duration": mean_duration(scenario, np.array([patients]))[0],
    }
    each, missing = {"allocation": counts / patients}, ["ordering", "selected", "correct_guesses"]
    if scenario.immediate and not design.burn_in and design.update_every == 1:
        variances, success_variance = final_variances(update, success)
        each["allocation_sd"] = np.sqrt(variances) / patients
        totals["successes_sd"] = success_variance**0.5
    else:
        missing += ["allocation_sd", "successes_sd"]
    figures = [Figure(metric, "", float(value)) for metric, value in totals.items()]
    for metric, values in each.items():
        figures += [
            Figure(metric, *pair) for pair in zip(scenario.names, values.tolist(), strict=True)
        ]
    missing += ["regret_after", "regret_total"] if scenario.trial.horizon else []
    return Answer("recurrences", figures, path, missing=missing)


def _compare_with_equal_randomization(scenario: Scenario, answer: Answer) -> None:
    equal = equal_randomization(scenario)
    try:
        if answer.method == "recurrences":
            theirs = _by_recurrences(equal)
        else:
            theirs = by_enumeration(equal, limits.STATES)
    except TooLarge:
        theirs = _by_recurrences(equal) if has_recurrences(equal) else Answer("", [])
    ours, others = ({f.metric: f.estimate for f in side.figures} for side in (answer, theirs))
    for metric in ("regret", "regret_total"):
        if metric in ours and metric in others:
            answer.figures.append(Figure(f"{metric}_vs_equal", "", ours[metric] - others[metric]))
        else:
            answer.missing.append(f"{metric}_vs_equal")
