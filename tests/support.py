"""Small scenarios, and reading figures from results."""

import copy
import math
import re
import warnings
from pathlib import Path

import tomli_w

import ptw
from ptw.engines.observers import Recorder
from ptw.engines.simulate import simulate_trials
from ptw.parts.trials import NUMBER
from ptw.rules.table import RULES
from ptw.stopping.look import DECISION_STATE

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
#: Monte Carlo errors allowed: one comparison in 150,000 fails by chance.
ERRORS = 4.5


def scenario(rule="rpw", patients=20, success=(0.6, 0.8), design=(), **keys):
    outcomes = {} if success is None else {"treatments": {"success": list(success)}}
    design = {"rule": rule, **dict(design)}
    return {"patients": patients, "seed": 1, **outcomes, "design": design, **keys}


def design_for(rule, patients):
    """The keys that a rule cannot do without."""
    if rule != "two-stage":
        return {}
    first, loser = max(patients // 4, 1), patients // 8
    return {"first": first, "winner": patients - 2 * first - loser, "loser": loser}


def each_rule(where=lambda rule: True):
    return [name for name, rule in RULES.items() if where(rule)]


class Watcher(Recorder):
    """Calls a function with each patient's trial numbers, probabilities, arms and responses."""

    follows_patients = wants_readings = True

    def __init__(self, watch=lambda *_: None):
        self.watch, self.patients, self.readings = watch, [], []

    def on_allocation(self, trials, probabilities, arm, patient):
        state = trials.get(DECISION_STATE)
        on = slice(None) if state is None else ~state.over
        self.patients.append((arm.copy(), copy.deepcopy(patient)))
        self.watch(trials[NUMBER][on], probabilities[:, on], arm[on], patient.response[on])

    def on_look(self, held):
        self.readings.append((held.look.number, held.look.readings))


class Follower(Watcher):
    """The same, but looks are as quick as in any simulation."""

    wants_readings = False


def watched(scenario, numbers, watch=lambda *_: None):
    """Simulate by the general route, which keeps the trials in step and tells of each patient."""
    return simulate_trials(scenario, numbers, [Follower(watch)])


def own_parts():
    """The source of the manual's rule, test, stopping rule and outcome."""
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs/own-parts.md").read_text("utf-8"), re.S)


def own_designs(folder):
    """A scenario that uses all four in several blocks of trials, and the file that defines them."""
    file = folder / "all_parts.py"
    file.write_text("\n".join(own_parts()), "utf-8")
    designs = [
        {"rule": "greedy", "analysis": {"test": "arcsine"}},
        {"rule": "complete", "treatments": {"rate": [1, 2]}},
    ]
    keys = scenario(patients=6, stopping={"rule": "gap", "every": 3}, replications=20_000)
    return keys | {"design": designs}, [file]


def write(keys, name="trial.toml"):
    Path(name).write_text(tomli_w.dumps(keys), "utf-8")
    return name


def figures(frame):
    """A one-scenario table by metric and treatment, as (estimate, mcse)."""
    assert not frame.duplicated(["metric", "treatment"]).any()
    return {(r.metric, r.treatment): (r.estimate, r.mcse) for r in frame.itertuples()}


def simulated(keys, replications=None, **options):
    return figures(ptw.simulate(keys, replications=replications, workers=1, **options))


def exact(keys, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of what recurrences leave out
        found = figures(ptw.exact(keys, workers=1, **options))
    return {key: estimate for key, (estimate, _) in found.items()}


def close(figure, expected, their_error=0.0, rounding=1e-9):
    """Return whether a simulated (estimate, mcse) agrees with a figure that has its own error."""
    estimate, error = figure
    return abs(estimate - expected) <= ERRORS * math.hypot(error, their_error) + rounding


def assert_agree(simulation, truth, trials):
    truth = {key: value for key, value in truth.items() if not key[0].startswith("worst_error")}
    assert simulation.keys() >= truth.keys()
    for key, value in truth.items():
        if not key[0].startswith("sample_size_q"):  # a quantile at a step has no normal error
            # The second part is for events too rare to have shown their error.
            estimate, error = simulation[key]
            assert close((estimate, error + 3 / trials), value), (key, estimate, error, value)
