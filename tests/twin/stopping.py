"""Stopping rules, which see only the responses known so far."""

from twin.inference import JEFFREYS, futures, prob_better, tail
from twin.rules import TIE, largest, mean


class Monitor:
    """Holds the decision: `verdict` is None, "success" or "futility"."""

    def __init__(self, scenario, arms):
        self.keys, self.analysis = scenario.get("stopping", {}), scenario.get("analysis")
        self.rule, self.patients = self.keys.get("rule"), scenario["patients"]
        self.prior = self.keys.get("prior", (self.analysis or {}).get("prior", JEFFREYS))
        self.margin = self.keys.get("margin", (self.analysis or {}).get("margin", 0))
        self.threshold = self.keys.get("threshold", 1 - tail(self.analysis or {}))
        self.open = list(range(arms))
        self.verdict, self.winners, self.declared = None, [], []

    def watch(self, history):
        """Responses that came between two arrivals, or after the last, are judged together."""
        if self.verdict:
            return
        if self.rule == "urn":  # Bather, Example 3
            added = [arm if success else 1 - arm for arm, success in history.known]
            balls = [added.count(0), added.count(1)]
            if max(balls) >= self.keys.get("balls", 10):
                self.verdict, self.winners = "success", largest(balls)
        if self.rule == "sprt":  # Bather, (8)
            x, y = history.responses()
            z = len(x) * len(y) / (len(x) + len(y)) * (mean(x) - mean(y)) if x and y else 0
            if abs(z) >= self.keys["boundary"] - TIE:
                self.verdict, self.winners = "success", [0 if z > 0 else 1]

    def before_patient(self, history):
        enrolled = len(history.assigned)
        every = self.keys.get("every", self.patients)
        if enrolled not in self.keys.get("looks", range(every, self.patients, every)):
            return
        judge = self.posterior if self.rule == "posterior" else self.predictive
        chances = {k: judge(history, k) for k in self.open[1:]}
        if self.declare(chances, self.keys.get("success", 2)):
            return
        self.open = [0] + [k for k, p in chances.items() if p > self.keys.get("drop", -1)]
        if all(chances[k] <= self.keys.get("futility", -1) for k in self.open[1:]):
            self.verdict, self.winners = "futility", [0]

    def at_end(self, history):
        if self.verdict or self.analysis or self.rule not in ("posterior", "predictive"):
            return
        level = self.threshold if self.rule == "predictive" else self.keys.get("success", 2)
        self.declare({k: self.posterior(history, k) for k in self.open[1:]}, level)

    def declare(self, chances, level):
        self.declared = [k for k, p in chances.items() if p >= level]
        if self.declared:
            best = largest([chances[k] for k in self.declared])
            self.verdict, self.winners = "success", [self.declared[j] for j in best]
        return bool(self.declared)

    def posterior(self, history, arm):
        responses = history.responses()
        return prob_better(responses[0], responses[arm], self.prior, self.margin)

    def predictive(self, history, arm):
        responses, counts = history.responses(), history.counts()
        each = (self.patients - len(history.assigned)) // len(self.open)
        controls, treateds = (
            list(futures(responses[k], counts[k] - len(responses[k]) + each, self.prior))
            for k in (0, arm)
        )
        return sum(
            p * q
            for p, x in controls
            for q, y in treateds
            if prob_better(x, y, self.prior, self.margin) >= self.threshold
        )
