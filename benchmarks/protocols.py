"""Designs as protocols have them, each beside a plain twin that sets its target."""

ONE_SIDED = {"alternative": "better", "alpha": 0.025}
MEANS = {"treatments": {"mean": [0, 0.3]}, "analysis": {"test": "t"} | ONE_SIDED}
CATEGORIES = {
    "treatments": {"categories": [0.1, 0.15, 0.2, 0.25, 0.2, 0.1], "odds_ratio": [1, 1.6]},
    "analysis": {"test": "mann-whitney"} | ONE_SIDED,
}
TIMES = {
    "treatments": {"median": [12, 17]},
    "analysis": {"test": "log-rank"} | ONE_SIDED,
    "accrual": {"rate": 15},
    "follow_up": 12,
}
ADAPTR = {
    "patients": 2000,
    "seed": 11,
    "treatments": {"names": ["A", "B", "C"], "risk": [0.25] * 3, "control": False},
    "design": {"rule": "thompson", "update_every": "look", "floor": 0.2},
    "stopping": {
        "clock": "responses",
        "first": 300,
        "every": 100,
        "prior": [1, 1],
        "decision": [
            {"when": "best", "below": 0.0185682, "then": "drop"},
            {"when": "best", "above": 0.9814318, "then": "success"},
            {"when": "equivalent", "margin": 0.05, "above": 0.9, "then": "equivalence"},
        ],
    },
}
INTENSIVE_CARE = {
    "patients": 1500,
    "seed": 1,
    "treatments": {"names": ["control", "A", "B", "C"], "risk": [0.3, 0.3, 0.27, 0.24]},
    "design": {
        "rule": "thompson",
        "burn_in": 300,
        "power": 0.5,
        "control_share": "match",
        "update_every": "look",
    },
    "stopping": {
        "clock": "responses",
        "first": 300,
        "every": 150,
        "prior": [1, 1],
        "decision": [
            {"when": "better", "above": 0.997, "then": "success"},
            {"when": "better", "below": 0.2, "at": "interim", "then": "drop"},
        ],
    },
}


def two_arms(outcome, rule="block", **keys):
    return {"patients": 400, "seed": 1, "design": {"rule": rule}} | outcome | keys


def on_the_calendar(keys, delay, **accrual):
    timing = {"delay": {"distribution": "fixed", "mean": delay}, "dropout": 0.05}
    return keys | timing | {"accrual": {"process": "poisson"} | accrual}


def futility(outcome, when):
    decision = {"when": when, "below": 0.05, "at": "interim", "then": "futility"}
    return two_arms(outcome, stopping={"every": 100, "decision": [decision]})


def spending(outcome, clock, every, **keys):
    return two_arms(outcome, stopping={"rule": "spending", "clock": clock, "every": every}, **keys)


def multi_arm(adjust, **stopping):
    return {
        "patients": 400,
        "dropout": 0.1,
        "treatments": {"mean": [0, 0, 0.2, 0.3]},
        "design": {"rule": "block"},
        "analysis": {"test": "t", "alternative": "better", "adjust": adjust},
        "stopping": {"rule": "spending", "every": 80, **stopping},
    }


#: By name: the design, its plain twin, the trials to time, and the most that it may cost.
PROTOCOLS = {
    "adaptr's design, with Poisson accrual and dropout": (
        on_the_calendar(ADAPTR, 2, rate=50), ADAPTR | {"delay": 100}, 40_000, 4,
    ),
    "Four arms in intensive care, with accrual that rises": (
        on_the_calendar(INTENSIVE_CARE, 0.92, rates=[15, 30, 50], changes=[3, 9]),
        INTENSIVE_CARE | {"delay": 44}, 40_000, 3,
    ),
    "Spending at 20 looks, with dropout": (
        spending(MEANS, "patients", 20, dropout=0.1), spending(MEANS, "patients", 20), 20_000, 8,
    ),
    "Dunnett's method and beta spending, against Bonferroni's method": (
        multi_arm("dunnett", futility={"power": 0.9}), multi_arm("bonferroni"), 20_000, 2,
    ),
    "Spending every month, against every 60 events": (
        spending(TIMES, "time", 1), spending(TIMES, "events", 60), 5_000, 15,
    ),
    "Predictive futility, normal": (
        futility(MEANS, "predictive"), futility(MEANS, "better"), 20_000, 10,
    ),
    "Predictive futility, ordinal": (
        futility(CATEGORIES, "predictive"), futility(CATEGORIES, "better"), 5_000, 25,
    ),
    "Predictive futility, survival": (
        futility(TIMES, "predictive"), futility(TIMES, "better"), 2_000, 50,
    ),
    "thompson, ordinal against normal": (
        two_arms(CATEGORIES, "thompson"), two_arms(MEANS, "thompson"), 10_000, 20,
    ),
    "The mann-whitney rule, with ten times the patients": (
        two_arms(MEANS, "mann-whitney", patients=4000), two_arms(MEANS, "mann-whitney"), 4_000, 20,
    ),
}  # fmt: skip
