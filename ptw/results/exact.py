"""Exact answers: on the lattice, or by enumeration, or else by recurrences."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np

from ptw import limits
from ptw.catalog import blamed_on_plugins
from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.exact_tests import prepare_exact_tests
from ptw.engines.growth import TELLING, TooLarge
from ptw.engines.lattice_size import forecast
from ptw.engines.truths import most_truths
from ptw.errors import BadKey, InputError, suggest
from ptw.numerics.moments import Figure, Summary
from ptw.parallel import run_tasks
from ptw.results.answer import Answer, exact_answer
from ptw.results.formulas import formula_figures
from ptw.results.lattice_answers import by_lattice
from ptw.results.metrics import Metrics
from ptw.results.simulated import Machines, Progress
from ptw.scenario.counted import paths_key, truth_free, uncounted
from ptw.scenario.model import Scenario
from ptw.scenario.variations import equal_randomization
from ptw.storage import Journal
from ptw.theory.recurrences import final_variances, mean_path
from ptw.world.timing import mean_duration

METHODS = ("auto", "lattice", "enumerate", "recurrence")
#: Where recurrences can answer at once, the other methods get only a few seconds' worth.
_QUICK_STATES, _QUICK_STEPS = 250_000, 4e8
_LONG_STEPS = 2e9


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
    jobs = _jobs(scenarios, method)
    prepare_exact_tests(scenarios, progress)
    whole, done, answers = sum(job.work for job in jobs), 0.0, dict[int, Answer]()
    telling = _Telling(lambda share: progress and progress((done + share * jobs[at].work) / whole))
    # Long passes take turns: each may need most of the memory, and shows its own progress.
    long = max(job.work for job in jobs) > _LONG_STEPS and not machines.scheduler
    results = run_tasks(
        partial(_solve_job, method=method, progress=telling),
        jobs,
        workers=machines.workers or (1 if long else None),
        scheduler=machines.scheduler,
        journal=journal,
    )
    with closing(results):
        for at, job in enumerate(jobs):  # noqa: B007
            answers.update(zip(job.places, next(results), strict=True))
            done += job.work
            if progress:
                progress(done / whole)
        next(results, None)
    return [answers[place] for place in range(len(scenarios))]


@dataclass
class _Job:
    """One scenario; or on the lattice, several that share a pass."""

    scenarios: list[Scenario]
    places: list[int]
    on_lattice: bool
    work: float


class _Telling:
    """Tells of a job's progress, unless the job has gone to another process."""

    def __init__(self, tell: Callable[[float], object] | None = None) -> None:
        self._tell, self._home = tell, os.getpid()

    def __call__(self, share: float) -> None:
        if self._tell and os.getpid() == self._home:
            self._tell(min(share, 0.999))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Telling, ()


def _jobs(scenarios: Sequence[Scenario], method: str) -> list[_Job]:
    jobs: list[_Job] = []
    filling: dict[str, _Job] = {}
    for place, scenario in enumerate(scenarios):
        key = (
            paths_key(scenario)
            if truth_free(scenario) and not scenario.design_prior
            else str(place)
        )
        job = filling.get(key)
        if not job or len(job.places) == most_truths(scenario.patients):
            work = lattice_work(scenario, method)
            if not work:
                _refuse_early(scenario, method, probe=len(scenarios) > 1)
            jobs.append(job := _Job([], [], bool(work), work or _QUICK_STEPS / 10))
            if work:
                filling[key] = job
        job.scenarios.append(scenario)
        job.places.append(place)
    return jobs


def lattice_work(scenario: Scenario, method: str = "auto", most: float = float("inf")) -> float:
    """The steps of the scenario's pass, or 0 if the lattice is not to be used."""
    if method not in ("auto", "lattice"):
        return 0.0
    if found := uncounted(scenario):
        if method == "auto":
            return 0.0
        raise BadKey(found[0], f"rules out the lattice: {found[1]}; leave out the method")
    try:
        with blamed_on_plugins(scenario.parts):
            work = sum(forecast(scenario, most=most).values())
    except TooLarge as error:
        if method == "auto":  # a rule or a stop may leave enumeration few enough states
            return 0.0
        raise _too_large(scenario, error, method) from None
    return 0.0 if method == "auto" and work > _QUICK_STEPS and has_recurrences(scenario) else work


def _solve_job(job: _Job, method: str, progress: Progress | None) -> list[Answer]:
    if not job.on_lattice:
        return [solve(job.scenarios[0], method)]
    with blamed_on_plugins(job.scenarios[0].parts):
        answers = by_lattice(job.scenarios, progress)
        equals = [equal_randomization(s) for s in job.scenarios if s.trial.horizon]
        if equals:
            others = _equally_randomized(equals)
            for answer, theirs in zip(answers, others, strict=True):
                _compare(answer, theirs)
    for scenario, answer in zip(job.scenarios, answers, strict=True):
        answer.figures += formula_figures(scenario, answer.figures)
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
            raise _too_large(scenario, error, method) from None


def _too_large(scenario: Scenario, error: TooLarge, method: str) -> BadKey:
    fits = error.fits
    if method == "auto" and not uncounted(scenario):
        try:
            forecast(scenario)
        except TooLarge as on_lattice:
            fits = max(fits, on_lattice.fits)
    fix = f"about {fits:,} patients would fit; for more, use" if fits else "use"
    return BadKey(
        "patients",
        f"{scenario.name!r} with {scenario.patients:,} patients has too many states to "
        f"enumerate; {fix} `ptw simulate`",
    )


def has_recurrences(scenario: Scenario) -> bool:
    trial = scenario.trial
    plain = not (trial.stopping or trial.analysis or any(scenario.losses) or scenario.bounds.any)
    linear = plain and scenario.one_course and scenario.steady and not scenario.design_prior
    return linear and scenario.make_rule().linear_update() is not None


def solve(scenario: Scenario, method: str = "auto") -> Answer:
    if work := lattice_work(scenario, method):
        return _solve_job(_Job([scenario], [0], True, work), method, None)[0]
    fallback = method != "enumerate" and has_recurrences(scenario)
    # Looks keep enumeration from foreseeing its growth, and the lattice has judged that already.
    looks = scenario.stopping and not scenario.stopping.schedule.continuous
    quick = fallback or (method == "auto" and looks and not uncounted(scenario))
    try:
        with blamed_on_plugins(scenario.parts):
            if method == "recurrence":
                answer = _by_recurrences(scenario)
            else:
                answer = by_enumeration(scenario, _QUICK_STATES if quick else limits.STATES)
    except TooLarge as error:
        if not fallback:
            raise _too_large(scenario, error, method) from None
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
    path = np.array(enumeration.path)
    return exact_answer("enumeration", scenario, summary, path, distribution, enumeration.looks)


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
    _compare(answer, theirs)


def _equally_randomized(equals: list[Scenario]) -> list[Answer]:
    try:
        return by_lattice(equals)
    except TooLarge:
        return [_by_recurrences(s) if has_recurrences(s) else Answer("", []) for s in equals]


def _compare(answer: Answer, theirs: Answer) -> None:
    ours, others = ({f.metric: f.estimate for f in side.figures} for side in (answer, theirs))
    for metric in ("regret", "regret_total"):
        if metric in ours and metric in others:
            answer.figures.append(Figure(f"{metric}_vs_equal", "", ours[metric] - others[metric]))
        else:
            answer.missing.append(f"{metric}_vs_equal")
