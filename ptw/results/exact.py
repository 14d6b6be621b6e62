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
from ptw.results.exact_size import costly_key
from ptw.results.formulas import formula_figures
from ptw.results.lattice_answers import by_lattice
from ptw.results.metrics import Metrics
from ptw.results.recurrence_answers import by_recurrences, has_recurrences
from ptw.results.simulated import Machines, Progress
from ptw.scenario.counted import paths_key, truth_free, uncounted
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import equal_randomization
from ptw.storage import Journal

METHODS = ("auto", "lattice", "enumerate", "recurrence")
#: Where recurrences can answer at once, the other methods get only a few seconds' worth.
_QUICK_STATES = 250_000
_QUICK_STEPS = 4e8
#: A pass over the lattice with more steps than this is not run beside another.
_LONG_STEPS = 2e9


def solve_scenarios(
    scenarios: Sequence[Scenario],
    method: str,
    machines: Machines,
    journal: Journal | None = None,
    progress: Progress | None = None,
) -> list[Answer]:
    """Return each exact answer. Raise `BadKey`, before any long work, if a scenario has none."""
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not a method; {suggest(method, METHODS)}")
    path_rows = sum((s.patients + 1) * s.arms for s in scenarios if not s.trial.stopping)
    if path_rows > limits.RECURRENCE_ROWS:
        raise BadKey(
            "patients",
            f"recurrence.csv would pass the limit of {limits.RECURRENCE_ROWS:,} rows; "
            "use fewer patients or scenarios",
        )
    jobs = _jobs(scenarios, method)
    prepare_exact_tests(scenarios, progress)
    all_work = sum(job.work for job in jobs)
    work_done = 0.0
    answers: dict[int, Answer] = {}

    def within_job(share: float) -> None:
        if progress:
            progress((work_done + share * job.work) / all_work)

    # Long passes take turns: each may need most of the memory, and shows its own progress.
    long = max(job.work for job in jobs) > _LONG_STEPS and not machines.scheduler
    results = run_tasks(
        partial(_solve_job, method=method, progress=_LocalProgress(within_job)),
        jobs,
        workers=machines.workers or (1 if long else None),
        scheduler=machines.scheduler,
        journal=journal,
    )
    with closing(results):
        for job in jobs:
            answers.update(zip(job.places, next(results), strict=True))
            work_done += job.work
            if progress:
                progress(work_done / all_work)
        next(results, None)
    return [answers[place] for place in range(len(scenarios))]


@dataclass
class _Job:
    """A job is one scenario, or on the lattice several that share a pass."""

    scenarios: list[Scenario]
    places: list[int]
    on_lattice: bool
    work: float


class _LocalProgress:
    """This callable tells of a job's progress, unless the job has gone to another process."""

    def __init__(self, tell: Callable[[float], object] | None = None) -> None:
        self._tell = tell
        self._process = os.getpid()

    def __call__(self, share: float) -> None:
        if self._tell and os.getpid() == self._process:
            self._tell(min(share, 0.999))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _LocalProgress, ()


def _jobs(scenarios: Sequence[Scenario], method: str) -> list[_Job]:
    jobs: list[_Job] = []
    filling: dict[str, _Job] = {}
    for place, scenario in enumerate(scenarios):
        can_share = truth_free(scenario) and not scenario.design_prior
        key = paths_key(scenario) if can_share else str(place)
        job = filling.get(key)
        if not job or len(job.places) == most_truths(scenario.patients):
            work = lattice_work(scenario, method)
            if not work:
                _refuse_early(scenario, method, probe=len(scenarios) > 1)
            job = _Job([], [], on_lattice=bool(work), work=work or _QUICK_STEPS / 10)
            jobs.append(job)
            if work:
                filling[key] = job
        job.scenarios.append(scenario)
        job.places.append(place)
    return jobs


def lattice_work(scenario: Scenario, method: str = "auto", most: float = float("inf")) -> float:
    """Return the steps of the scenario's pass, or 0 if the lattice is not to be used."""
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
                _add_regret_vs_equal(answer, theirs)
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
    problem = f"{scenario.name!r} with {scenario.patients:,} patients has too many states"
    if method == "auto" and (key := costly_key(scenario)):
        fix = f"with it, {fix} `ptw simulate`"
        return BadKey(key, f"{problem} to enumerate, but would not without this key; {fix}")
    return BadKey("patients", f"{problem} to enumerate; {fix} `ptw simulate`")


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
                answer = by_recurrences(scenario)
            else:
                answer = by_enumeration(scenario, _QUICK_STATES if quick else limits.STATES)
    except TooLarge as error:
        if not fallback:
            raise _too_large(scenario, error, method) from None
        answer = by_recurrences(scenario)
    if scenario.trial.horizon:
        _compare_with_equal_randomization(scenario, answer)
    answer.figures += formula_figures(scenario, answer.figures)
    return answer


def by_enumeration(scenario: Scenario, most_states: int) -> Answer:
    enumeration = Enumeration(scenario, most_states)
    summary = Summary()
    distribution = np.zeros((scenario.arms, 0))
    for results in filter(None, enumeration):
        summary.merge(Metrics(scenario, results).summarize())
        length = int(results.enrolled[0]) + 1
        distribution = np.pad(distribution, ((0, 0), (0, length - distribution.shape[1])))
        distribution += [np.bincount(n, results.weight, length) for n in results.assigned]
    path = np.array(enumeration.path)
    return exact_answer("enumeration", scenario, summary, path, distribution, enumeration.looks)


def _compare_with_equal_randomization(scenario: Scenario, answer: Answer) -> None:
    equal = equal_randomization(scenario)
    try:
        if answer.method == "recurrences":
            theirs = by_recurrences(equal)
        else:
            theirs = by_enumeration(equal, limits.STATES)
    except TooLarge:
        theirs = by_recurrences(equal) if has_recurrences(equal) else Answer("", [])
    _add_regret_vs_equal(answer, theirs)


def _equally_randomized(equals: list[Scenario]) -> list[Answer]:
    try:
        return by_lattice(equals)
    except TooLarge:
        return [by_recurrences(s) if has_recurrences(s) else Answer("", []) for s in equals]


def _add_regret_vs_equal(answer: Answer, theirs: Answer) -> None:
    """Add the regrets less those of equal randomization, whose answer is `theirs`."""
    ours, others = ({f.metric: f.estimate for f in side.figures} for side in (answer, theirs))
    for metric in ("regret", "regret_total"):
        if metric in ours and metric in others:
            answer.figures.append(Figure(f"{metric}_vs_equal", "", ours[metric] - others[metric]))
        else:
            answer.missing.append(f"{metric}_vs_equal")
