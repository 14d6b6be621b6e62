"""Random protocols that mix models, subgroups, domains, stages, endpoints and decisions."""

import random

from support import design_for

PATIENTS = 48
LEVELS = ["lo", "mid", "hi"]
DOMAINS = {"x": ["none", "A", "B"], "y": ["none", "dex"]}
RULES = ["complete", "block", "thompson", "thompson", "thompson", "myopic", "dbcd", "rpw"]
PRIORS = {
    "mean": {"baseline": [0, 5], "effect": [0, 5], "variance": {"a": 1, "b": 1}},
    "median": {"baseline": [-2, 2], "effect": [0, 2]},
}


class Protocol:
    """It draws one scenario, in which no treatment differs from the control if `null`."""

    def __init__(self, seed, null=False):
        self.chance = random.Random(seed)
        self.outcome = self.pick("success", "success", "risk", "mean", "categories", "median")
        self.has_domains = self.maybe(0.15)
        self.has_levels = self.maybe(0.4)
        self.has_endpoint = self.maybe(0.25)
        self.arms = self.pick(2, 3, 4)
        self.by = None
        if self.has_domains or self.has_levels:
            self.by = self.pick("domain" if self.has_domains else "grade", None)
        self.keys = {"patients": PATIENTS, "seed": seed, "treatments": self.treatments(null)}
        self.add_world(null)
        self.add_model()
        self.add_stopping()
        self.add_design()
        self.add_test()

    def pick(self, *choices):
        return self.chance.choice(choices)

    def maybe(self, chance):
        return self.chance.random() < chance

    def treatments(self, null):
        ratios = [1] + [1 if null else self.pick(0.4, 1, 3) for _ in range(self.arms - 1)]
        if self.has_domains:
            ratios = {"A": ratios[-1], "dex": ratios[1]}
        if self.outcome == "mean" and self.has_domains:
            table = {"mean": 0, "difference": {name: one - 1 for name, one in ratios.items()}}
        elif self.outcome == "mean":
            table = {"mean": [(ratio - 1) / 2 for ratio in ratios]}
        elif self.outcome == "median":
            table = {"median": 10, "hazard_ratio": ratios}
            self.ending = self.pick({"follow_up": 10}, {"events": 30}, {"max_follow_up": 15})
        elif self.outcome == "categories":
            table = {"categories": [0.3, 0.3, 0.4], "odds_ratio": ratios}
        else:
            table = {self.outcome: 0.4, "odds_ratio": ratios}
        if self.has_domains:
            return table | {"domains": DOMAINS}
        table["doses"] = list(range(self.arms))
        if self.arms > 2 and self.maybe(0.2):
            table["opens"] = {f"t{self.arms}": self.pick(10, {"time": 14})}
        if self.maybe(0.08):
            table["max_patients"] = {"t2": 10}
        return table

    def add_world(self, null):
        keys = self.keys
        if self.outcome == "median":
            keys |= self.ending
        elif self.maybe(0.3):
            keys["dropout"] = 0.1
        if self.maybe(0.5):
            varies = self.maybe(0.5) and self.outcome != "median"  # a file could not show that
            keys["delay"] = {"distribution": "exponential" if varies else "fixed", "mean": 6}
        if self.maybe(0.4):
            keys["accrual"] = {"process": "poisson"}
        if self.maybe(0.15):
            keys["trend"] = {"size": 0.5}
        if self.maybe(0.2):
            keys |= {"horizon": 200, "adopt": self.pick("observed", "declared")}
        if self.has_levels:
            keys["covariate"] = [{"name": "grade", "levels": LEVELS, "effects": [0, 0.5, -0.5]}]
        if self.has_endpoint:
            risk = {"risk": 0.3, "odds_ratio": {"A": 1} if self.has_domains else [1] * self.arms}
            endpoint = {"name": "harm", "correlation": 0.4} | risk
            if "delay" in keys and self.outcome in ("success", "risk") and self.maybe(0.5):
                endpoint["predicts"] = True
            elif self.maybe(0.5):
                endpoint["delay"] = {"distribution": "exponential", "mean": 3}
            keys["endpoint"] = [endpoint]

    def add_model(self):
        if not self.maybe(0.7 if self.by else 0.4):
            return
        model = {"prior": PRIORS.get(self.outcome, {})}
        if not self.has_domains:
            model["arms"] = self.pick("separate", "separate", "exchangeable", "ndlm", "linear")
        if self.has_levels:
            model["subgroups" if self.by == "grade" or self.maybe(0.4) else "covariates"] = "grade"
        if self.maybe(0.3):
            model["time"] = self.pick("looks", "periods", {"every": 16})
        self.keys["model"] = model

    def decision(self, then):
        wins = then in ("success", "graduate", "promote", "advance", "stop-enrolment")
        when = self.pick("better", "better", "best")
        decision = {"when": when, "then": then} | ({"above": 0.8} if wins else {"below": 0.2})
        if then == "keep":
            return {"when": when, "then": then, "top": 1, "look": 2}
        if then == "harm":
            decision = {"when": "worse", "above": 0.9, "then": then}
        if self.by and then not in ("advance", "stop-enrolment") and self.maybe(0.85):
            decision["by"] = self.by
            if self.by == "grade" and self.maybe(0.2):
                decision["groups"] = {"all": LEVELS, "top": LEVELS[1:]}
        if self.has_endpoint and self.maybe(0.3):
            decision["and"] = {"when": "worse", "endpoint": "harm", "below": 0.7}
        elif self.has_endpoint and not wins and self.maybe(0.3):
            decision["endpoint"] = "harm"
        return decision

    def add_stopping(self):
        wins = self.pick("success", "graduate", "graduate", "promote")
        others = ["drop", "drop", "futility", "suspend", "harm", "keep", "stop-enrolment"]
        actions = [wins, *dict.fromkeys(self.chance.sample(others, self.pick(0, 1, 2)))]
        stopping = {"looks": [16, 32], "decision": [self.decision(then) for then in actions]}
        stopping["clock"] = self.pick("patients", "patients", "time", self.counted)
        if stopping["clock"] == "events":
            stopping["looks"] = [8, 16]
        if self.maybe(0.15):
            stopping["lag"] = 3
        self.keys["stopping"] = stopping

    @property
    def counted(self):
        return "events" if self.outcome == "median" else "responses"

    def rule(self):
        rule = self.pick(*RULES)
        design = {"rule": rule} | design_for(rule, PATIENTS)
        if rule == "thompson":
            design["update_every"] = self.pick("look", "look", 8)
            if self.maybe(0.3):
                design |= {"control_share": "equal", "weighting": self.pick("size", "none")}
        if self.has_levels and self.maybe(0.2):
            design["stratify"] = "grade"
        return design

    def add_design(self):
        design = self.rule()
        if self.maybe(0.25):
            first = {"rule": "block", "until": {self.pick("patients", self.counted): 12}}
            design = {"stage": [first, design]}
            if self.maybe(0.4):
                self.keys["stopping"]["decision"].append(self.decision("advance"))
        elif self.maybe(0.4):
            design["burn_in"] = 12
        self.keys["design"] = design

    def add_test(self):
        if self.maybe(0.3):
            usual = "log-rank" if self.outcome == "median" else "wald"
            test = self.pick(usual, "regression", "bayes")
            self.keys["analysis"] = {"test": test, "alternative": "better"}
