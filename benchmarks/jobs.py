"""Scenarios that are timed inside one process, each with the patients to simulate in all."""

import time
import tomllib
from pathlib import Path

from protocols import PROTOCOLS
from yardsticks import JOB

import ptw

TWO_ARMS = JOB | {"patients": 200, "treatments": {"success": [0.6, 0.8]}}
THOMPSON = TWO_ARMS | {"design": {"rule": "thompson"}}
NORMAL = {"treatments": {"mean": [0, 0.3]}}
DELAYED = JOB | {"delay": {"distribution": "exponential", "mean": 5}}
ADAPTR = tomllib.loads((Path(__file__).parents[1] / "configs/adaptr.toml").read_text("utf-8"))
ADAPTR["treatments"]["risk"], ADAPTR["design"]["power"] = [0.25] * 3, 1
DRIFT = {
    "patients": 360,
    "seed": 1,
    "treatments": {"success": [0.2, 0.2, 0.35]},
    "trend": {"size": 2},
    "model": {"time": "looks"},
    "design": {"rule": "thompson", "burn_in": 90},
    "stopping": {
        "every": 90,
        "decision": [{"when": "better", "above": 0.975, "at": "final", "then": "success"}],
    },
}

ASCOT = tomllib.loads((Path(__file__).parents[1] / "configs/ascot.toml").read_text("utf-8"))
ASCOT["truth"] = ASCOT["truth"][:1]  # the null keeps the most regimens open, and so is slowest
_LEVELS = {"a": 5, "b": 4, "c": 4, "d": 3}
MANY_REGIMENS = {
    "patients": 3_000,
    "seed": 1,
    "treatments": {
        "domains": {name: [f"{name}{k}" for k in range(count)] for name, count in _LEVELS.items()},
        "risk": 0.3,
        "odds_ratio": {"a1": 0.7, "b1": 0.8},
    },
    "design": {"rule": "thompson", "burn_in": 600, "update_every": "look"},
    "model": {"interactions": False},
    "stopping": {"every": 600, "decision": ASCOT["stopping"]["decision"][:2]},
}


def survival(patients, median):
    return {
        "patients": patients,
        "events": patients * 5 // 8,
        "seed": 1,
        "accrual": {"rate": patients / 40},
        "treatments": {"median": [12, median]},
        "design": {"rule": "complete"},
        "analysis": {"test": "log-rank"},
        "stopping": {"rule": "spending", "clock": "events", "looks": [1 / 3, 2 / 3]},
    }


def arms(count):
    return {"treatments": {"success": [0.3] * (count - 1) + [0.5]}}


def rule(name, **keys):
    return TWO_ARMS | {"design": {"rule": name, **keys}}


def deciding(*decisions, **keys):
    return TWO_ARMS | rule("complete") | {"stopping": {"every": 40, "decision": decisions}} | keys


LEADS = {"when": "better", "above": 0.99, "then": "success"}
DOSES = {"treatments": {"success": [0.3, 0.35, 0.45, 0.5, 0.5], "doses": [0, 1, 2, 3, 4]}}
_PLAIN = (
    "model-I model-II zelen rpw complete block efron smith minimization mann-whitney leader "
    "optimal myopic gittins dbcd erade drop-the-loser"
)
RULES = {name: (rule(name), 4e6) for name in _PLAIN.split()} | {
    "two-stage": (rule("two-stage", first=40, winner=90, loser=30), 4e6),
    "model-I, gfu 3, three arms": (rule("model-I", gfu=3) | arms(3), 4e6),
    "mann-whitney, normal": (rule("mann-whitney") | NORMAL, 1e6),
    "thompson, power n/2N": (rule("thompson", power="n/2N"), 4e6),
}
BY_PERIOD = {"test": "regression", "time": {"every": 25}}
AT_A_RATIO = {"rule": "posterior", "every": 25, "futility": 0.05, "margin": {"odds_ratio": 1.1}}
JOBS = RULES | {
    "urn": (JOB, 1e8),
    "fixed delay": (JOB | {"delay": 5}, 4e7),
    "exponential delay": (DELAYED, 8e6),
    "Poisson accrual": (DELAYED | {"accrual": {"process": "poisson"}}, 8e6),
    "1,000 patients": (JOB | {"patients": 1_000}, 4e7),
    "100,000 patients": (JOB | {"patients": 100_000}, 2e8),
    **{f"{count} arms": (JOB | arms(count), 1e8) for count in (5, 10, 20)},
    "thompson": (THOMPSON, 8e6),
    "thompson, normal": (THOMPSON | NORMAL, 4e6),
    "thompson, 4 arms": (THOMPSON | {"treatments": {"success": [0.3, 0.3, 0.4, 0.5]}}, 2e6),
    **{f"thompson, {count} arms": (THOMPSON | arms(count), 1e5) for count in (8, 9, 20)},
    "stages that move": (
        deciding(
            {"when": "better", "above": 0.8, "then": "advance"},
            design={"stage": [{"rule": "block"}, {"rule": "thompson", "update_every": "look"}]},
        ),
        8e6,
    ),
    "stop-enrolment": (
        deciding(
            {"when": "predictive", "above": 0.9, "then": "stop-enrolment"}, delay=20, analysis={}
        ),
        8e6,
    ),
    "lag": (THOMPSON | {"stopping": {"every": 40, "lag": 10, "decision": [LEADS]}}, 8e6),
    "promote": (deciding({"when": "better", "above": 0.99, "then": "promote"}, **arms(4)), 8e6),
    "suspend": (deciding({"when": "better", "below": 0.1, "then": "suspend"}, **arms(4)), 8e6),
    "confirmatory": (
        deciding({"when": "confirmatory", "patients": 300, "above": 0.85, "then": "success"}),
        8e6,
    ),
    "effective dose": (deciding({"when": "ed", "below": 0.02, "then": "drop"}, **DOSES), 1e6),
    "logistic regression, 8 periods": (rule("complete") | {"analysis": BY_PERIOD}, 8e6),
    "Cox regression, 16 periods": (survival(400, 16) | {"analysis": BY_PERIOD}, 1e6),
    "odds ratio margin, 8 looks": (rule("complete") | {"stopping": AT_A_RATIO}, 8e6),
    "adaptr": (ADAPTR, 2e8),
    "ASCOT, null": (ASCOT, 1e7),
    "240 regimens": (MANY_REGIMENS, 1.5e6),
    "survival": (survival(400, 16), 5e6),
    "survival, 4,000 patients": (survival(4_000, 13), 5e6),
}
_WIN = {"when": "better", "above": 0.99, "then": "success"}
_GATE = {"when": "better", "endpoint": "bleeding", "margin": -0.15, "above": 0.8}
for _every in (1, "look"):
    _design = rule("thompson", update_every=_every)
    JOBS[f"one endpoint, {_every}"] = (deciding(_WIN) | _design, 8e6)
    JOBS[f"two endpoints, {_every}"] = (
        deciding(_WIN | {"and": _GATE})
        | _design
        | {"endpoint": {"name": "bleeding", "risk": [0.1, 0.2], "correlation": 0.5}},
        8e6,
    )
JOBS["drift, by look"] = (DRIFT, 100_000 * DRIFT["patients"])
for _name, (_design, _twin, _trials, _) in PROTOCOLS.items():
    JOBS[_name] = (_design, _trials * _design["patients"])
    JOBS[f"{_name}: its twin"] = (_twin, max(_trials, 20_000) * _twin["patients"])
_loaded = set()


def per_patient(name):
    """Nanoseconds of one core, once the kernels are loaded, for each patient that a trial plans."""
    keys, patients = JOBS[name]
    trials = int(patients // keys["patients"])
    if name not in _loaded:
        ptw.simulate(keys, replications=max(trials // 20, 2), workers=1)
        _loaded.add(name)
    began = time.process_time()
    ptw.simulate(keys, replications=trials, workers=1)
    return (time.process_time() - began) * 1e9 / (trials * keys["patients"])
