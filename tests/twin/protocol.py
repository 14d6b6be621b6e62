"""A scenario with decisions, read into plain values.

Everything is turned so that higher is better: a binary response is 1 if the bad event did not
happen, and a normal one changes sign where lower is better.
"""

from itertools import count, takewhile

from twin.inference import JEFFREYS
from twin.rules import TIE

END = "end"


class Protocol:
    def __init__(self, scenario):
        treatments = scenario["treatments"]
        self.scenario, self.patients = scenario, scenario["patients"]
        self.design, self.stopping = scenario["design"], scenario["stopping"]
        self.binary, self.risk = "mean" not in treatments, "risk" in treatments
        if self.risk:
            self.truth = [1 - p for p in treatments["risk"]]
        elif self.binary:
            self.truth = treatments["success"]
        else:
            sign = -1 if treatments.get("better") == "lower" else 1
            self.truth = [sign * x for x in treatments["mean"]]
        self.arms = range(len(self.truth))
        self.names = treatments.get("names", [f"t{k + 1}" for k in self.arms])
        control = treatments.get("control", self.names[0])
        self.control = None if control is False else self.names.index(control)
        self.dropout = scenario.get("dropout", 0)
        self.clock = self.stopping.get("clock", "patients")
        self.decisions = self.stopping.get("decision", [])

        self.analysis = scenario.get("analysis")
        prior = (self.analysis or {}).get("prior", JEFFREYS)
        self.priors = self.turned(self.stopping.get("prior", prior))
        if self.analysis is not None:
            side = self.analysis.get("alternative", "two-sided")
            side = {"better": "greater", "worse": "less"}.get(side, side)
            self.analysis = self.analysis | {"alternative": side, "prior": self.turned(prior)[0]}

        #: The scheduled points on the clock, and then the end.
        self.looks = [*self.schedule(), END]

    def by_arm(self, value, default=None):
        if isinstance(value, dict):
            return [value.get(name, default) for name in self.names]
        return [value for _ in self.arms]

    def turned(self, prior):
        return [(b, a) if self.risk else (a, b) for a, b in self.by_arm(prior)]

    def schedule(self):
        if "looks" in self.stopping:
            return self.stopping["looks"]
        limit, every = self.patients, self.stopping["every"]
        if self.clock == "time":  # under random times there is no last look, so they are listed
            rate = self.scenario.get("accrual", {}).get("rate", 1)
            limit = (self.patients + self.scenario.get("delay", 0)) / rate
        return takewhile(lambda x: x < limit - TIE, count(self.stopping.get("first", every), every))

    def applies(self, decision, look):
        at = "interim" if decision["when"] == "predictive" else decision.get("at", "all")
        if look == END:
            return at != "interim"
        return at != "final" and look >= decision.get("from", 0)

    def holds(self, decision, look, quantity):
        """A quantity that does not exist passes no bound."""
        if quantity is None:
            return False
        bound = decision["above"] if "above" in decision else decision["below"]
        if isinstance(bound, dict):
            looks = [x for x in self.looks if self.applies(decision, x)]
            bound = dict(zip(looks, bound["by_look"], strict=True))[look]
        return quantity >= bound if "above" in decision else quantity <= bound

    def treatments(self, arms):
        return [k for k in arms if k != self.control]
