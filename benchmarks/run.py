"""Measure ptw against its targets. Ratios are taken within this run, on an otherwise idle machine.

python benchmarks/run.py [designs protocols fits thompson urn rules scaling engines startup]

`lattice`, and `largest`, which is the lattice at 1,000 patients, are slow, and run only if named.
So is `search`, which takes about 20 minutes: five seeds of `ptw optimize` on two problems.
So is `coverage`, which takes about 4: how often the intervals of adjusted analyses hold the truth.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import tomli_w
from adjusted import SETTINGS, analysis_seconds, measured_coverage
from fits import FITS, per_fit
from jobs import ADAPTR, DRIFT, RULES, TWO_ARMS, per_patient
from protocols import PROTOCOLS
from search import PROBLEMS, judged
from yardsticks import JOB, in_c, in_numpy

import ptw
from ptw.examples import examples

#: Targets in units of time are for a machine on which NumPy takes so many nanoseconds a patient.
NUMPY = 26
PLAN = {"find": "critical", "type_i_error": 0.05}
missed = []


@cache
def numpy_time():
    return min(in_numpy()[1] for _ in range(4))


def written(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def show(what, value, unit, most=None, least=None):
    if most and unit in (" s", " ns"):
        most *= numpy_time() / NUMPY
    target = f"at most {written(most)}" if most else f"at least {least}" if least else ""
    if most and least:
        target = f"{least} to {written(most)}"
    met = (most is None or value <= most) and (least is None or value >= least)
    missed.extend([] if met else [what])
    print(
        f"| {what} | {written(value)}{unit} | {target}{'' if met else ': **missed**'} |", flush=True
    )


def best(*jobs, rounds=3):
    """They run in turn, and each keeps its best: a machine has slow spells, but no fast ones."""
    times = [[per_patient(job) for job in jobs] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def command(*arguments, cache=None):
    """Seconds, and the largest process's peak memory in MB."""
    watch = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    line = [sys.executable, "-c", watch, sys.executable, "-m", "ptw", *map(str, arguments)]
    done = subprocess.run(line, check=True, capture_output=True, env=environment)
    elapsed, peak = map(float, done.stdout.split())
    return elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10)


def run(verb, scenario, *options, cache=None, warm=True):
    """A whole command, start-up included, on a shipped example or on some keys."""
    with tempfile.TemporaryDirectory() as folder:
        path = examples()[scenario] if isinstance(scenario, str) else Path(folder, "job.toml")
        if not isinstance(scenario, str):
            path.write_text(tomli_w.dumps(scenario))
        arguments = (verb, path, "--out", Path(folder, "out"), "--quiet", *options)
        return [command(*arguments, cache=cache) for _ in range(1 + warm)][-1]


def designs():
    (each,) = best("adaptr", rounds=2)
    show("adaptr's design, 100,000 trials", each * ADAPTR["patients"] / 1e4, " s", most=2.5)
    plan = ADAPTR | {"replications": 20_000, "plan": PLAN}
    show("Calibrating its bound on 20,000 trials", run("plan", plan, warm=False)[0], " s", most=30)
    small, large = best("survival", "survival, 4,000 patients", rounds=2)
    show("Survival, 400 patients, per patient", small, " ns", most=300)
    show("The same at 4,000 patients, against 400", large / small, "×", most=1.5)


def protocols():
    for name, (design, twin, _, most) in PROTOCOLS.items():
        ours, plain = best(name, f"{name}: its twin")
        each = ours * design["patients"] / 1000
        ratio = each / (plain * twin["patients"] / 1000)
        show(f"{name} ({written(each)} µs a trial)", ratio, "×", most=most)


def fits():
    for name, (fit, most, most_with_best) in FITS.items():
        alone, with_best = per_fit(fit)
        show(f"{name}: every P(better)", alone, " µs", most=most)
        show("With P(best) too", with_best, " µs", most=most_with_best)


def thompson():
    times = best("thompson", "thompson, 4 arms", "thompson, normal")
    for what, time_, most in zip(("Two arms", "Four", "Two, normal"), times, (33, 126, 88)):  # noqa: B905
        show(f"{what}, per patient", time_, " ns", most=most)
    eight, nine, twenty = best(*(f"thompson, {count} arms" for count in (8, 9, 20)), rounds=2)
    for count, time_ in (8, eight), (9, nine), (20, twenty):
        show(f"{count} arms, per patient", time_ / 1000, " µs")
    show("20 arms, against 8", twenty / eight, "×", most=4)


def urn():
    ours = ptw.simulate(JOB, replications=100_000).query("metric == 'allocation'").estimate
    ceilings, times = zip(*((in_c(), per_patient("urn")) for _ in range(8)), strict=True)
    for shares, _ in in_numpy(), ceilings[0]:
        assert max(abs(ours - shares)) < 0.003, "the yardsticks must do the same job"
    c, one = min(time_ for _, time_ in ceilings), min(times)
    none, fixed, random, poisson = best(
        "urn", "fixed delay", "exponential delay", "Poisson accrual"
    )
    show("NumPy, per patient", numpy_time(), " ns")
    show("C ceiling, per patient", c, " ns")
    show("ptw, per patient", one, " ns")
    show("Its speed against NumPy", numpy_time() / one, "×", least=12)
    show("Its time against the C ceiling", one / c, "×", most=2.5)
    show("With a fixed delay of 5, against none", fixed / none, "×", most=1.5)
    show("With an exponential delay of mean 5, per patient", random, " ns")
    show("The same, with Poisson accrual", poisson, " ns", most=21)


def elapsed(workers):
    began = time.perf_counter()
    ptw.simulate(JOB, replications=10**7, workers=workers)
    return time.perf_counter() - began


def apart():
    """Two processes that share nothing, each with half the trials: the most the machine gives."""
    keys = {"replications": 10**7 // 2, "workers": 1}
    pair = [get_context("fork").Process(None, ptw.simulate, None, (JOB,), keys) for _ in range(2)]
    began = time.perf_counter()
    for process in pair:
        process.start()
    for process in pair:
        process.join()
    return time.perf_counter() - began


def scaling():
    sizes, arms = ("1,000 patients", "100,000 patients"), (5, 10, 20)
    base, *times = best("urn", *sizes, *(f"{count} arms" for count in arms), rounds=4)
    for size, time_ in zip(sizes, times[:2], strict=True):
        show(f"Per patient at {size}, against 100", time_ / base, "×", most=1.2)
    for count, time_ in zip(arms, times[2:], strict=True):
        ratio = time_ / base * 3 / count
        show(f"Per patient and arm at {count} arms, against 3", ratio, "×", most=1.2)
    rounds = ((elapsed(1), elapsed(2), apart()) for _ in range(6))
    one, two, separate = map(min, zip(*rounds, strict=True))
    show("Two workers' speed against one", one / two, "×", least=1.85)
    show("Two separate processes' speed against one", one / separate, "×")
    sweep = {"treatments": {"success": [[0.5, 0.8, n / 1001] for n in range(1, 1001)]}}
    many, one = (
        min(run("simulate", JOB | keys, "--workers", 1, warm=False)[0] for _ in range(4))
        for keys in (sweep | {"replications": 1000}, {"replications": 10**6})
    )
    show("1,000 scenarios of 1,000 trials", many, " s")
    show("The same, against one as large", many / one, "×", most=1.5)


def rules():
    for name, time_ in zip(RULES, best(*RULES, rounds=2), strict=True):
        show(f"{name}, per patient", time_, " ns")


def models():
    (drift,) = best("drift, by look", rounds=2)
    seconds = drift * 1e-9 * DRIFT["patients"] * 100_000
    show("Thompson with a term for time, 100,000 trials", seconds, " s", most=20)
    for example in ("basket", "dose-finding", "time-machine"):
        show(f"The {example} example", run("simulate", example)[0], " s")


def domains():
    (ascot,) = best("ASCOT, null", rounds=1)
    show("ASCOT under the null, 10,000 trials", ascot * 1e-9 * 5_000 * 10_000, " s", most=120)
    (many,) = best("240 regimens", rounds=1)
    show("240 regimens and four looks, per trial", many * 1e-6 * 3_000, " ms")


def endpoints():
    for every, when in ((1, "each patient"), ("look", "looks")):
        one, two = best(f"one endpoint, {every}", f"two endpoints, {every}")
        show(f"Thompson updated at {when}, per patient", one, " ns")
        show("The same with a safety gate, against none", two / one, "×", most=2)


def engines():
    rpw = TWO_ARMS | {"patients": 100, "design": {"rule": "rpw"}}
    enumerating = run("exact", rpw, "--method", "enumerate")[0]
    show("Enumerating rpw, 100 patients", enumerating, " s", most=5)
    show("Bather's Table 2", run("simulate", "bather-table2")[0], " s", most=10)
    seconds, peak = run("simulate", "simon-table2")
    show("Simon's Table 2", seconds, " s", most=10)
    show("Simon's Table 2, peak memory", peak, " MB", most=400)
    optimal = rpw | {"patients": 200, "replications": 100, "design": {"rule": "optimal"}}
    show("Solving optimal, 200 patients", run("simulate", optimal, warm=False)[0], " s", most=10)
    planning = run("plan", "plan")[0]
    show("Planning three designs, critical values too", planning, " s", most=15)


def _urn(patients, success=(0.6, 0.8)):
    keys = {"patients": patients, "treatments": {"success": success}, "analysis": {"test": "wald"}}
    return keys | {"design": {"rule": "rpw"}}


def lattice():
    grid = [[a / 11, b / 11 + 0.01] for a in range(1, 11) for b in range(1, 11)]
    show("rpw, 200 patients, 100 scenarios", run("exact", _urn(200, grid))[0], " s", most=5)
    elapsed, peak = run("exact", _urn(500), warm=False)
    show("rpw, 500 patients", elapsed, " s", most=45)
    show("The same, peak memory", peak, " MB", most=1000)
    thompson = _urn(200) | {"design": {"rule": "thompson"}}
    show("thompson, 200 patients", run("exact", thompson)[0], " s", most=15)
    show("ARREST", run("exact", "arrest")[0], " s")
    show("Thall and Wathen's design", run("exact", "thall-wathen", warm=False)[0], " s")
    show("The frontier, 50 patients", run("exact", "frontier", "--frontier")[0], " s", most=60)


def largest():
    elapsed, peak = run("exact", _urn(1000), warm=False)
    show("rpw, 1,000 patients", elapsed, " s", most=600)
    show("The same, peak memory", peak, " MB", most=4000)


def search():
    for name, problem in PROBLEMS.items():
        for seed in range(1, 6):
            found = judged(problem, seed)
            what = f"{name}, seed {seed} ({found.seconds:.0f} s)"
            show(f"{what}: above the best", found.excess, "%", most=problem.allowed)
            figures = " and ".join(f"{figure:.4f}" for figure in found.figures)
            show(f"Its constraints met, at {figures}", found.met, "", least=len(found.figures))


def adjusted():
    for name in ("Thompson, success 0.5", "Thompson, mean 0.4"):
        show(f"An adjusted analysis: {name}", analysis_seconds(SETTINGS[name]), " s", most=10)
    show("A leader of three", analysis_seconds(SETTINGS["Leader, success 0.3, 0.3, 0.5"]), " s")


def coverage():
    for name, keys in SETTINGS.items():
        found = measured_coverage(keys)
        highest = 0.61 if name.startswith("Leader") else 0.53
        show(f"{name}: covers", found.covers, "", least=0.935, most=0.98)
        show("The worse limit is wrong", found.worst_limit, "", most=0.035)
        show("The estimate is too high", found.too_high, "", least=0.47, most=highest)
        show("It covers, given a success", found.covers_given_success, "")
        show("The ordinary interval covers", found.ordinary_covers, "")
        show("The ordinary estimate is too high", found.ordinary_too_high, "")


def startup():
    show("ptw --help", min(command("--help")[0] for _ in range(3)), " s", most=0.3)
    show("10,000 small trials", run("simulate", JOB | {"replications": 10_000})[0], " s", most=1.5)
    with tempfile.TemporaryDirectory() as folder:
        first = run("simulate", "starter", cache=folder, warm=False)[0]
    show("The starter example, on the very first run", first, " s", most=8)
    few, many = (
        run("simulate", ADAPTR | {"replications": n}, warm=False)[1] for n in (40_000, 200_000)
    )
    show("Peak memory, 200,000 trials of adaptr's design", many, " MB", most=400)
    show("The same, against 40,000", many / few, "×", most=1.1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    usual = (
        designs,
        protocols,
        fits,
        thompson,
        urn,
        scaling,
        rules,
        models,
        domains,
        endpoints,
        engines,
        adjusted,
        startup,
    )
    sections = {
        section.__name__: section for section in (*usual, lattice, largest, search, coverage)
    }
    if unknown := set(sys.argv[1:]) - sections.keys():
        sys.exit(f"no job is called {min(unknown)}; choose from {', '.join(sections)}")
    print(f"NumPy takes {numpy_time():.3g} ns a patient. Times are held to targets in proportion.")
    for name in sys.argv[1:] or [section.__name__ for section in usual]:
        print(f"\n| {name.capitalize()} | Measured | Target |\n|---|---|---|")
        sections[name]()
    print(f"\nMissed: {'; '.join(missed)}" if missed else "\nEvery target is met.")
