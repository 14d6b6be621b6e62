"""Measure ptw against its targets. Ratios are taken within this run, on an otherwise idle machine.

python benchmarks/run.py [core rules scaling engines lattice startup]

`largest`, the lattice at 1,000 patients, takes minutes, and runs only when it is named.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import tomli_w
from yardsticks import JOB, PATIENTS, in_c, in_numpy

import ptw
from ptw.examples import examples
from ptw.rules.table import RULES

TWO_ARMS = {"treatments": {"success": [0.6, 0.8]}}
NORMAL = {"treatments": {"mean": [0, 0.3]}}
missed = []


def show(what, value, unit="", most=None, least=None):
    target = f"at most {most}" if most else f"at least {least}" if least else ""
    met = (most is None or value <= most) and (least is None or value >= least)
    missed.extend([] if met else [what])
    print(f"| {what} | {value:.3g}{unit} | {target}{'' if met else ': MISSED'} |", flush=True)


def seconds(function, *arguments, **options):
    began = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - began


def per_patient(changes, patients_in_all, workers=1):
    """Nanoseconds, once the kernels are loaded."""
    keys = JOB | changes
    trials = int(patients_in_all // keys["patients"])
    ptw.simulate(keys, replications=2, workers=1)
    elapsed = seconds(ptw.simulate, keys, replications=trials, workers=workers)
    return elapsed * 1e9 / (trials * keys["patients"])


def against(changes, base, patients_in_all, rounds=5):
    """A cost per patient over another's. They run in turn, and each keeps its best time, since a
    shared machine has slow spells but no fast ones."""
    pairs = [(per_patient(changes, patients_in_all), per_patient(base, 1e8)) for _ in range(rounds)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    return ours / theirs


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


def core():
    ours = ptw.simulate(JOB, replications=100_000).query("metric == 'allocation'").estimate
    rounds = []
    for _ in range(5):
        (numpy_shares, numpy), (c_shares, c) = in_numpy(), in_c()
        for shares in (numpy_shares, c_shares):
            assert max(abs(ours - shares)) < 0.003, "the yardsticks must do the same job"
        rounds.append((numpy, c, *(per_patient({}, 1e9, workers) for workers in (1, 2))))
    numpy, c, one, two = map(min, zip(*rounds, strict=True))
    show("NumPy, per patient", numpy, " ns")
    show("C ceiling, per patient", c, " ns")
    show("ptw, one worker, per patient", one, " ns")
    show("One worker's speed against NumPy", numpy / one, "×", least=8)
    show("One worker's time against the C ceiling", one / c, "×", most=2.5)
    show("Two workers' speed against one", one / two, "×", least=1.7)
    random = {"delay": {"distribution": "exponential", "mean": 5}}
    for what, changes, most in (
        ("Fixed delay of 5", {"delay": 5}, 1.5),
        ("Exponential delay, mean 5", random, 10),
        ("The same, with Poisson accrual", random | {"accrual": {"process": "poisson"}}, 10),
    ):
        show(
            f"{what}, against none", against(changes, {}, 1e8 if most < 2 else 2e7), "×", most=most
        )


def rules():
    base = TWO_ARMS | {"patients": 200}
    show("model-I, two arms, 200 patients", min(per_patient(base, 1e8) for _ in range(5)), " ns")
    targets = {"dbcd": 10, "erade": 10, "drop-the-loser": 10, "thompson": 20}
    keys = {"two-stage": {"first": 40, "winner": 90, "loser": 30}}
    cases = [(name, {"rule": name, **keys.get(name, {})}, {}) for name in RULES][1:]
    cases += [
        ("thompson, power n/2N", {"rule": "thompson", "power": "n/2N"}, {}),
        (
            "thompson, four arms",
            {"rule": "thompson"},
            {"treatments": {"success": [0.3, 0.3, 0.4, 0.5]}},
        ),
        (
            "model-I, gfu 3, three arms",
            {"rule": "model-I", "gfu": 3},
            {"treatments": JOB["treatments"]},
        ),
        ("mann-whitney, normal", {"rule": "mann-whitney"}, NORMAL),
        ("thompson, normal", {"rule": "thompson"}, NORMAL),
    ]
    targets |= {"thompson, power n/2N": 20, "thompson, four arms": 500}
    for what, design, world in cases:
        patients = 4e6 if world else 2e7
        ratio = against(base | world | {"design": design}, base, patients, rounds=3)
        show(f"{what}, against that", ratio, "×", most=targets.get(what))


def scaling():
    for patients in (1_000, 100_000):
        ratio = against({"patients": patients}, {}, max(1e8, patients * 2e4), rounds=3)
        show(f"Per patient at {patients:,} patients, against 100", ratio, "×", most=1.2)
    for arms in (5, 10, 20):
        ratio = against({"treatments": {"success": [0.5] * arms}}, {}, 5e7) * 3 / arms
        show(f"Per patient and arm at {arms} arms, against 3", ratio, "×", most=1.2)
    sweep = {"treatments": {"success": [[0.5, 0.8, n / 1001] for n in range(1, 1001)]}}
    for trials, most in ((10_000, 2), (1_000, None)):
        many = run("simulate", JOB | sweep | {"replications": trials}, "--workers", 1)[0]
        one = run("simulate", JOB | {"replications": 1000 * trials}, "--workers", 1)[0]
        what = f"1,000 scenarios of {trials:,} trials of {PATIENTS}, against one as large"
        show(what, many / one, "×", most=most)


def engines():
    rpw = TWO_ARMS | {"patients": 100, "design": {"rule": "rpw"}}
    show(
        "Enumerating rpw, 100 patients", run("exact", rpw, "--method", "enumerate")[0], " s", most=5
    )
    long = JOB | {"patients": 100_000}
    show("Recurrences, three arms, 100,000 patients", run("exact", long)[0], " s")
    show("Bather's Table 2", run("simulate", "bather-table2")[0], " s", most=10)
    show("Lecoutre's Table 5, simulated", run("simulate", "lecoutre-table5")[0], " s", most=20)
    elapsed, peak = run("simulate", "simon-table2")
    show("Simon's Table 2", elapsed, " s", most=10)
    show("Simon's Table 2, peak memory", peak, " MB", most=500)
    optimal = rpw | {"patients": 200, "replications": 100, "design": {"rule": "optimal"}}
    elapsed, peak = run("simulate", optimal)
    show("Solving optimal, 200 patients", elapsed, " s", most=10)
    show("Solving optimal, peak memory", peak, " MB", most=1000)
    designs = [{"rule": "complete"}, {"rule": "rpw"}, {"rule": "dbcd", "burn_in": 20}]
    plan = {"treatments": {"success": [0.6, 0.75]}, "analysis": {}, "design": designs, "seed": 1}
    show("Planning three designs of about 300 patients", run("plan", plan)[0], " s", most=15)
    show("Planning three designs, critical values too", run("plan", "plan")[0], " s", most=15)
    with tempfile.TemporaryDirectory() as folder:
        data, design = Path(folder, "trial.csv"), Path(folder, "design.toml")
        data.write_text("arm,outcome\n" + "a,1\nb,0\nb,1\na,0\nb,1\n" * 4000)
        design.write_text('[design]\nrule = "rpw"\n')
        elapsed = [command("analyze", data, "--design", design)[0] for _ in range(2)][-1]
    show("Replaying and re-randomizing 20,000 patients", elapsed, " s")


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


def startup():
    show("ptw --help", statistics.median(command("--help")[0] for _ in range(5)), " s", most=0.3)
    small = JOB | {"replications": 10_000}
    warm = statistics.median(run("simulate", small)[0] for _ in range(3))
    show("10,000 small trials", warm, " s", most=1.5)
    with tempfile.TemporaryDirectory() as cache:
        first = run("simulate", small, cache=cache, warm=False)[0]
    show("The same, on the very first run", first, " s", most=8)
    few, many = (run("simulate", JOB | {"replications": n})[1] for n in (10**5, 10**7))
    show("Peak memory at 1e7 trials", many, " MB", most=400)
    show("The same, against 1e5 trials", many / few, "×", most=1.1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    usual = (core, rules, scaling, engines, lattice, startup)
    sections = {section.__name__: section for section in (*usual, largest)}
    for name in sys.argv[1:] or [section.__name__ for section in usual]:
        print(f"\n| {name.capitalize()} | Measured | Target |\n|---|---|---|")
        sections[name]()
    print(f"\nMissed: {'; '.join(missed)}" if missed else "\nEvery target is met.")
