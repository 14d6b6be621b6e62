"""A scenario, read into plain values.

Everything is turned so that higher is better: a binary response is 1 if the bad event did not
happen, and a normal one changes sign where lower is better.
"""

from itertools import count, product, takewhile

from twin.inference import JEFFREYS
from twin.rules import TIE

END = "end"


class Protocol:
    def __init__(self, scenario):
        self.scenario, self.patients = scenario, scenario["patients"]
        self.design = scenario["design"]
        self.stopping = scenario.get("stopping", {"looks": []})
        self.read_outcome(scenario["treatments"])
        self.read_arms(scenario["treatments"])
        self.dropouts = self.by_arm(scenario.get("dropout", 0), 0)
        self.covariates = scenario.get("covariate", [])
        self.early = scenario.get("early")
        self.clock = self.stopping.get("clock", "patients")
        self.decisions = self.stopping.get("decision", [])

        self.analysis = scenario.get("analysis")
        prior = (self.analysis or {}).get("prior", 0.5 if self.ordinal else JEFFREYS)
        self.priors = self.turned(self.stopping.get("prior", prior))
        if self.analysis is not None:
            side = self.analysis.get("alternative", "two-sided")
            side = {"better": "greater", "worse": "less"}.get(side, side)
            self.analysis = self.analysis | {"alternative": side, "prior": self.turned(prior)[0]}
        controls = (self.analysis or self.stopping).get("controls", "concurrent")
        self.controls = controls if self.platform else "all"

        #: The scheduled points on the clock, and then the end.
        self.looks = [*self.schedule(), END]

    def read_outcome(self, treatments):
        self.risk = "risk" in treatments
        self.binary = self.risk or "success" in treatments
        self.ordinal = "categories" in treatments
        self.sign = -1 if self.risk or treatments.get("better") == "lower" else 1
        if self.risk:
            self.truth = [1 - p for p in treatments["risk"]]
        elif self.binary:
            self.truth = treatments["success"]
        elif self.ordinal:
            chances = treatments["categories"]
            self.truth = treatments.get("odds_ratio", chances)
            steps = len(chances if "odds_ratio" in treatments else chances[0]) - 1
            self.utilities = treatments.get("utilities", [i / steps for i in range(steps + 1)])
        else:
            self.truth = [self.sign * x for x in treatments["mean"]]

    def read_arms(self, treatments):
        self.arms = range(len(self.truth))
        self.names = treatments.get("names", [f"t{k + 1}" for k in self.arms])
        control = treatments.get("control", self.names[0])
        self.control = None if control is False else self.names.index(control)
        self.platform = "opens" in treatments or "max_patients" in treatments
        self.opens = self.by_arm(treatments.get("opens", {}))
        self.first_arms = [k for k in self.arms if self.opens[k] is None]
        self.max_patients = self.by_arm(treatments.get("max_patients", {}))
        if self.control is not None:
            self.max_patients[self.control] = None

    def stratum(self, table, levels):
        """Return those of a patient's levels by which the table stratifies."""
        names = table.get("stratify", [])
        names = [names] if isinstance(names, str) else names
        return tuple(x for c, x in zip(self.covariates, levels, strict=True) if c["name"] in names)

    def stratum_of_the_rule(self, levels):
        return self.stratum(self.design, levels)

    def strata_of_the_rule(self):
        every = product(*(range(len(covariate["levels"])) for covariate in self.covariates))
        return sorted({self.stratum_of_the_rule(levels) for levels in every})

    def stratum_of_the_test(self, levels):
        return self.stratum(self.analysis, levels)

    def by_arm(self, value, default=None):
        if isinstance(value, dict):
            return [value.get(name, default) for name in self.names]
        return [value for _ in self.arms]

    def turned(self, prior):
        if self.ordinal:
            return self.by_arm(prior if isinstance(prior, list) else [prior] * len(self.utilities))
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
