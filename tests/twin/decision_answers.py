"""The twin's figures for a design with decisions, and its check on ptw's.

A figure is known by (look, metric, treatment). Those of the whole trial have look 0.
"""

import csv
import math
from collections import defaultdict
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import ptw
from twin.answers import ERRORS, quietly
from twin.chance import Dice, every_path
from twin.figures import LEAVING, REJECTIONS, STOPS, is_conditional, measure
from twin.looks import MonitoredTrial
from twin.metrics import Law
from twin.protocol import Protocol


class DecisionTwin:
    """Sums over every path, or simulates if given a number of `trials`."""

    def __init__(self, scenario, trials=math.inf):
        self.scenario, self.trials, self.protocol = scenario, trials, Protocol(scenario)
        run = partial(MonitoredTrial, self.protocol)
        if trials == math.inf:
            paths = every_path(run)
        else:
            dice = Dice(1)
            paths = ((1 / trials, run(dice)) for _ in range(trials))
        weights = defaultdict(lambda: defaultdict(float))
        for weight, trial in paths:
            for key, value in measure(trial).items():
                weights[key][float(value)] += weight
        self.laws = {}
        for (look, metric, k), found in weights.items():
            if not is_conditional(look, metric):
                found[0.0] += max(1 - sum(found.values()), 0)
            self.laws[look, metric, "" if k is None else self.protocol.names[k]] = Law(found)

    def law(self, metric, treatment="", look=0):
        return self.laws.get((look, metric, treatment), Law({0: 1}))

    def defines(self, look, metric, treatment):
        """Whether the definitions settle this figure."""
        protocol = self.protocol
        kinds = {(d["when"], d["then"]) for d in protocol.decisions}
        if metric in STOPS:
            return not treatment
        if metric in LEAVING:
            return bool(treatment)
        if is_conditional(look, metric):
            return (look, metric, treatment) in self.laws
        if look:
            return metric == "reached"
        if metric in REJECTIONS:
            return protocol.control is None or treatment != protocol.names[protocol.control]
        if metric == "selected":
            return protocol.control is not None and all(then != "graduate" for _, then in kinds)
        if metric == "reversed":
            return not treatment
        plain = (
            "sample_size",
            "allocation",
            "failures",
            "undecided",
            "duration",
            "opened",
            "regret",
        )
        return metric in plain or metric.startswith(("decision.", "regret."))

    def disagreements(self, figures, replications=math.inf):
        """A figure that either side lacks is 0, unless it is a mean so far."""
        noise, found = 1 / self.trials + 1 / replications, []
        for key in sorted({*figures, *self.laws}):
            look, metric, treatment = key
            if not self.defines(*key) or (is_conditional(look, metric) and key not in figures):
                continue
            law, theirs = self.law(metric, treatment, look), figures.get(key, 0)
            if law.share < 30 * noise:  # a look too rare to have a mean
                continue
            reach = ERRORS * math.sqrt(noise / law.share)
            span = max(law.points[-1][0] - law.points[0][0], 1)
            # The second term is for events too rare for a normal law.
            if not abs(theirs - law.mean) <= reach * law.sd + reach**2 * span / 3 + 1e-7:
                where = f"look {look}: " if look else ""
                found.append(f"{where}{metric} {treatment}: ptw {theirs}, twin {law.mean}")
        return found

    def check_exact(self):
        found = self.disagreements(figures_of(ptw.exact, self.scenario))
        assert not found, "\n".join([f"exact: {self.scenario}", *found])

    def check_simulation(self, replications=20_000):
        figures = figures_of(ptw.simulate, self.scenario, replications=replications, seed=1)
        found = self.disagreements(figures, replications)
        assert not found, "\n".join([f"simulate: {self.scenario}", *found])


def figures_of(job, scenario, **options):
    with TemporaryDirectory() as folder:
        table = quietly(job, scenario, out=folder, **options)
        file = Path(folder, "looks.csv")
        looks = csv.DictReader(file.read_text("utf-8").splitlines()) if file.exists() else []
    return {(0, r.metric, r.treatment): r.estimate for r in table.itertuples()} | {
        (int(r["look"]), r["metric"], r["treatment"]): float(r["estimate"] or "nan") for r in looks
    }
