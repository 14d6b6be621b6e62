"""Small random designs that mix platforms, strata, an early endpoint and ordinal outcomes.

A tiny one has few enough paths to list. The others have random times, and are simulated.
"""

from twin.decision_scenarios import (
    CLOCKS,
    HIGH,
    LOW,
    MIDDLE,
    NAMES,
    decision,
    schedule,
    some,
    treatments,
)
from twin.protocol import Protocol

SEX = {"name": "sex", "levels": ["f", "m"], "frequencies": [0.35, 0.65], "effects": [0.6, -0.4]}
SITE = {"name": "site", "levels": ["x", "y"]}
TRENDS = [{"size": 1.5}, {"shape": "step", "size": -1.2}]
# Each kind is (when, side, bounds, margins, effects).
KINDS = [
    ("better", "above", HIGH, [0, 0.1], ["success", "graduate", "graduate", "note"]),
    ("better", "below", MIDDLE, [0, 0.1], ["drop", "drop", "futility"]),
    ("best", "above", HIGH, [0], ["success", "note"]),
    ("best", "below", LOW, [0], ["drop"]),
    ("worse", "above", HIGH, [0], ["harm", "drop"]),
]
Z = [
    ("z", "above", [0.613, 1.313], [0], ["success", "graduate"]),
    ("z", "below", [-0.613, 0.213], [0], ["drop", "futility"]),
]


def ordinal_treatments(random, arms):
    if random.random() < 0.5:
        truth = {"categories": [0.3, 0.45, 0.25], "odds_ratio": [1, 3, 0.6][:arms]}
    else:
        truth = {"categories": [[0.5, 0.3, 0.2], [0.2, 0.2, 0.6], [0.25, 0.6, 0.15]][:arms]}
    return {"names": NAMES[:arms], **truth, **some(random, 0.5, utilities=[[0, 0.7, 1]])}


def add_random_times(random, scenario, arms):
    scenario |= some(random, 0.7, accrual=[{"rate": 2, "process": "poisson"}])
    scenario |= some(random, 0.6, dropout=[0.2, {"b": 0.4}])
    scenario["delay"] = random.choice(
        [
            {"distribution": "exponential", "mean": random.sample([0.5, 1, 3], arms)},
            {"distribution": random.choice(["uniform", "lognormal"]), "mean": 1.5},
            {"distribution": "fixed", "mean": 1.25},
        ]
    )


def add_platform(random, scenario):
    """Let the last arm open late, or let arms fill, or both."""
    keys, third = scenario["treatments"], max(scenario["patients"] // 3, 1)
    time = (third + random.choice([0.5, 1])) / scenario.get("accrual", {}).get("rate", 1)
    opens = random.choice([third, third + 1, {"time": time}, {"after": "b"}, None])
    if opens == {"after": "b"}:
        opens |= some(random, time=[2 * time])
        keys["max_patients"] = random.choice([third, {"b": third}])
    else:
        keys |= some(random, 0.4 if opens else 1, max_patients=[third, {"b": third}, third + 1])
    if opens:
        keys["opens"] = {"c": opens}
        scenario["design"] |= some(random, late_burn_in=[1, 2])


def add_strata(random, scenario, tiny):
    sex = SEX | some(random, 0.7, interaction=[{"b": [1.5, -1]}])
    scenario["covariate"] = [sex] if tiny else random.choice([[sex], [SITE, sex]])
    choices = ["sex", [covariate["name"] for covariate in scenario["covariate"]]]
    if "early" not in scenario:
        scenario["design"] |= some(random, 0.8, stratify=choices)
    if scenario.get("analysis", {}).get("test") in ("wald", "score"):
        scenario["analysis"] |= some(random, 0.8, stratify=choices)


def add_early(random, scenario, tiny):
    if tiny:
        scenario["delay"] = 2
    early = {"sensitivity": 0.9, "specificity": random.choice([0.8, 0.3])}
    if "trend" not in scenario and random.random() < 0.3:
        early = {"success": 0.3, "link": 0.55}
    early |= some(random, delay=[1] if tiny else [0.25])
    early |= some(random, 0.6, assume=["independent", [0, 1], [0.2, 0.7]])
    if not isinstance(early.get("assume"), list):
        early |= some(random, prior=[[0.5, 2]])
    scenario["early"] = early


def add_stopping(random, scenario, held):
    keys = scenario["treatments"]
    clock = random.choice(CLOCKS if "risk" in keys else CLOCKS[:3])
    stopping, _ = schedule(random, scenario, clock)
    scenario["stopping"] = stopping
    kinds = KINDS + (Z if "analysis" in scenario else [])
    protocol = Protocol(scenario)
    decisions = [decision(random, protocol, kinds) for _ in range(random.randint(1, 3))]
    stopping["decision"] = [keys | some(random, 0.3, min_responses=[1, 2]) for keys in decisions]
    if protocol.ordinal and any(keys["when"] != "z" for keys in decisions):
        stopping["prior"] = random.choice([1, [2, 1, 1]])
        for keys in stopping["decision"]:
            if "margin" in keys:
                keys["margin"] = 0.1
    if held:
        scenario["design"]["update_every"] = "look"


def choose_controls(random, scenario):
    analysis = scenario.get("analysis", {})
    choices = ["all", "concurrent"]
    plain_test = "stratify" not in analysis and analysis.get("test") != "mann-whitney"
    if plain_test and Protocol(scenario).binary:
        choices += ["adjusted"] * 2
    if table := analysis or scenario.get("stopping"):
        table["controls"] = random.choice(choices)


def mixed_design(random, features, tiny=False):
    """Return a design with these features.

    They are among "platform", "strata", "early", "ordinal" and "held", which is for probabilities
    that are held between looks.
    """
    arms = 3 if "platform" in features or (not tiny and random.random() < 0.4) else 2
    if "ordinal" in features:
        keys, tests = ordinal_treatments(random, arms), ["wald", "mann-whitney"]
    else:
        keys = treatments(random, arms, random.choice(["risk", "success"]))
        keys.pop("control", None)
        tests = ["wald", "score"]
    rules = ["thompson", "thompson", "myopic"]
    if not {"early", "held"} & set(features):
        rules += ["complete", "block"] if {"platform", "strata"} & set(features) else []
    patients = 7
    if tiny:
        patients = 4 if len(set(features) - {"held"}) < 2 and "early" not in features else 3
    scenario = {"patients": patients, "treatments": keys, "design": {"rule": random.choice(rules)}}
    test = {"test": random.choice(tests), "alpha": random.choice([0.313, 0.433])}
    scenario |= some(random, 0.7, analysis=[test | some(random, alternative=["better"])])
    scenario |= some(random, trend=TRENDS)
    if tiny:
        scenario |= some(random, 0.5, delay=[1])
        if set(features) <= {"platform", "held"}:
            scenario |= some(random, 0.3, dropout=[0.2, {"b": 0.4}])
    else:
        add_random_times(random, scenario, arms)

    if "early" in features:
        add_early(random, scenario, tiny)
    if "strata" in features:
        add_strata(random, scenario, tiny)
    if "platform" in features:
        add_platform(random, scenario)
    if "held" in features or random.random() < 0.7:
        add_stopping(random, scenario, "held" in features)
    if "platform" in features:
        choose_controls(random, scenario)
    design = scenario["design"]
    design |= some(random, burn_in=[2] if tiny else [2, 3])
    if design["rule"] in ("thompson", "myopic"):
        design |= some(random, 0.3, floor=[0.17])
        design |= some(random, 0.3, control_share=["sqrt", "match"]) if arms == 3 else {}
    return scenario
