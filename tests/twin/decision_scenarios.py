"""Small random designs with decisions, for hypothesis.

They are built from a `Random`, so that even a few examples are all rich. Bounds have three digits,
so that no probability of a tiny trial equals one.
"""

from functools import partial

from hypothesis import strategies as st

from twin.protocol import END, Protocol

CLOCKS = ["patients", "responses", "time", "events"]
NAMES = ["a", "b", "c", "d"]
PRIORS = [[1, 1], [0.5, 0.5], [2, 1], [0.7, 1.6]]
HIGH, MIDDLE, LOW = [0.613, 0.713, 0.793], [0.313, 0.413], [0.153, 0.213, 0.243]
# Each kind is (when, side, bounds, margins, effects).
ANY_TRIAL = [
    ("best", "above", HIGH, [0], ["success", "success", "graduate", "note"]),
    ("best", "below", LOW, [0], ["drop", "drop", "note"]),
    ("worst", "above", HIGH, [0], ["drop", "harm", "note"]),
    ("equivalent", "above", [0.373, 0.513], [0.3, 0.45], ["equivalence"]),
]
NO_CONTROL = [("best", "below", [0.513, 0.583], [0], ["futility"])]
CONTROL = [
    ("better", "above", HIGH, [0, 0.1, -0.1], ["success", "graduate", "note"]),
    ("better", "below", MIDDLE, [0, 0.1], ["drop", "futility"]),
    ("worse", "above", HIGH, [0, 0.1], ["harm", "drop"]),
    ("equivalent", "above", [0.513, 0.613], [0.3, 0.45], ["drop", "futility", "note"]),
]
Z = [
    ("z", "above", [0.613, 1.313], [0], ["success", "graduate"]),
    ("z", "below", [-0.613, 0.213], [0], ["drop", "futility", "harm"]),
]
PREDICTIVE = [
    ("predictive", "above", [0.413, 0.613], [0], ["success", "note"]),
    ("predictive", "below", LOW, [0], ["futility", "futility", "drop"]),
]


def some(random, chance=0.4, **options):
    """Each key with that chance, and one of its options."""
    return {key: random.choice(x) for key, x in options.items() if random.random() < chance}


def priors(random, names):
    return [random.choice(PRIORS), {name: random.choice(PRIORS) for name in names}]


def treatments(random, arms, outcome):
    names = NAMES[:arms]
    values = [0, 0.4, 1, -0.3] if outcome == "mean" else [0.3, 0.65, 0.5, 0.8]
    keys = {"names": names, outcome: random.sample(values, arms)}
    if outcome == "mean":
        keys |= some(random, 0.6, sd=[random.sample([1, 0.6, 1.5, 2], arms)], better=["lower"])
    return keys | some(random, 0.7, control=[False, random.choice(names[1:])])


def analysis(random, binary):
    test = random.choice(["wald", "wald", "fisher", "bayes"] if binary else ["wald"])
    keys = {"test": test, "alpha": random.choice([0.313, 0.433])}
    keys |= some(random, 0.5, alternative=["better"])
    return keys | (some(random, 0.7, prior=PRIORS) if test == "bayes" else {})


def schedule(random, scenario, clock):
    """The keys of the looks, and how many patients are sure to come before the first."""
    patients, delay = scenario["patients"], scenario.get("delay", 0)
    accrual = scenario.get("accrual", {})
    first = max(patients // 3, 1) + random.randrange(2) * (clock != "events")
    every, last = max(patients // 4, 1) * random.choice([1, 1, 2]), patients - 1
    sure, regular = first, True
    if clock == "time":
        regular = isinstance(delay, int) and "process" not in accrual
        sure *= "process" not in accrual
        first += random.choice([0, 0.5])
        last += 0.5 + (delay if isinstance(delay, int) else 1)
    points = [first + i * every for i in range(4) if first + i * every <= last]
    if clock == "time":
        first, every, *points = (x / accrual.get("rate", 1) for x in (first, every, *points))
    keys = {} if clock == "patients" else {"clock": clock}
    if not regular or (first > 1 and random.random() < 0.5):
        return keys | {"looks": points}, sure
    return keys | {"every": every} | ({} if first == every else {"first": first}), sure


def decision(random, protocol, kinds):
    when, side, bounds, margins, effects = random.choice(kinds)
    keys = {"when": when, side: random.choice(bounds), "then": random.choice(effects)}
    if margin := random.choice(margins):
        keys["margin"] = margin if protocol.binary else 3 * margin
    keys |= some(random, 1 if keys["then"] == "note" else 0.5, name=["x", "y"])
    keys |= (
        {"at": "interim"} if when == "predictive" else some(random, 0.3, at=["interim", "final"])
    )
    if keys.get("at") != "final":
        keys |= some(random, 0.3, **{"from": protocol.looks[:-1][:2]})
    looks = [look for look in protocol.looks if protocol.applies(keys, look)]
    if len(looks) > 1 and random.random() < 0.4:
        keys[side] = {"by_look": [random.choice(bounds) for _ in looks]}
    return keys | (some(random, 0.3, binding=[False]) if keys["then"] == "futility" else {})


def decisions(random, protocol, predictive):
    kinds = ANY_TRIAL + (NO_CONTROL if protocol.control is None else CONTROL)
    if (protocol.analysis or {}).get("test") == "wald":
        kinds += Z
    found = [decision(random, protocol, kinds) for _ in range(random.randint(2, 4))]
    if not predictive:
        return found
    prediction = decision(random, protocol, PREDICTIVE)
    # What is predicted comes first, so that no other decision keeps it from being tried.
    goal = {"when": "best", "above": random.choice(HIGH), "then": "success", "name": "goal"}
    goal |= some(random, 0.7, at=["final"])
    if prediction["then"] in ("futility", "note") and random.random() < 0.5:
        prediction["of"], goal["then"] = "goal", random.choice(["success", "note"])
    elif protocol.analysis and random.random() < 0.6:
        return [prediction, *(d for d in found[:2] if not protocol.applies(d, END))]
    return [goal, *random.sample([prediction, found[0]], 2)]


def design(random, protocol, burn_in):
    names, arms = protocol.names, len(protocol.names)
    leaving = any(d["then"] in ("drop", "graduate") for d in protocol.decisions)
    rule = random.choice(["thompson"] * 3 + ["complete"] + ["rpw"] * protocol.binary)
    keys = {"rule": rule}
    if rule == "thompson":
        keys |= some(random, power=[0.5, 2], weighting=["information"])
        own = {"prior": priors(random, names)} if protocol.binary else {"variance": ["separate"]}
        keys |= some(random, **own)
    if rule == "complete":
        keys["weights"] = random.sample([1, 2, 3, 5], arms)
    else:
        keys |= some(random, 0.6, update_every=["look"] * 3 + [2] * (not leaving))
    if burn_in:
        keys["burn_in"] = burn_in

    free = protocol.arms
    if protocol.control is not None and arms > 2:
        keys |= some(random, 0.6, control_share=["match", "sqrt", 0.52 if arms == 3 else 0.4])
        free = protocol.treatments(free) if "control_share" in keys else free
    keys |= some(random, suspend=[{2: 0.373, 3: 0.273, 4: 0.193}[arms]])
    name = names[random.choice(free)]
    floors = [0.17] * ("suspend" not in keys)
    caps = [0.55]
    if keys.get("control_share") != "match":
        floors, caps = [*floors, {name: 0.29}], [*caps, {name: 0.37}]
    if floors:
        keys |= some(random, floor=floors)
    if not leaving and "suspend" not in keys:
        keys |= some(random, 0.6, cap=caps)
    return keys


def complete(random, scenario, clock, predictive=False):
    """Adds the analysis, the looks, the decisions and the design."""
    keys = scenario["treatments"]
    binary = "mean" not in keys
    if keys.get("control") is not False:
        scenario |= some(random, 0.6, analysis=[analysis(random, binary)])
    stopping, sure = schedule(random, scenario, clock)
    own = {"prior": priors(random, keys["names"])} if binary else {"variance": ["separate"]}
    scenario |= {"stopping": stopping | some(random, 0.6, **own), "design": {}}
    scenario["stopping"]["decision"] = decisions(random, Protocol(scenario), predictive)
    if all(d["when"] == "z" for d in scenario["stopping"]["decision"]):  # no posterior is used
        scenario["stopping"] = stopping | {"decision": scenario["stopping"]["decision"]}
    scenario["design"] = design(random, Protocol(scenario), random.choice([0, sure]))
    return scenario


def binary_outcome(random, clock):
    return "risk" if clock == "events" else random.choice(["risk", "success"])


def tiny_design(random, clocks=CLOCKS, predictive=False):
    """Binary, with a fixed delay and at most about a thousand paths."""
    clock, sizes = random.choice(clocks), [(2, 5, 0), (2, 4, 0.2)]
    if not predictive:
        sizes += [(3, 4, 0), (3, 4, 0), (3, 4, 0), (3, 3, 0.2), (4, 3, 0)]
    arms, patients, dropout = random.choice(sizes)
    keys = treatments(random, arms, binary_outcome(random, clock))
    scenario = {"patients": patients, "treatments": keys} | some(random, 0.6, delay=[1, 1, 2])
    scenario |= {"dropout": dropout} if dropout else {}
    scenario |= some(random, accrual=[{"rate": 0.5}]) if clock == "time" else {}
    return complete(random, scenario, clock, predictive)


def small_design(random, normal=False):
    """With random times, normal outcomes, or both."""
    clock = random.choice(CLOCKS[:3] if normal else CLOCKS)
    arms, patients = (random.choice([2, 3]), 16) if normal else (random.choice([2, 3, 3]), 9)
    keys = treatments(random, arms, "mean" if normal else binary_outcome(random, clock))
    scenario = {"patients": patients, "treatments": keys} | some(random, dropout=[0.2])
    scenario |= some(random, 0.5, accrual=[{"rate": 2, "process": "poisson"}])
    delays = [
        {"distribution": "exponential", "mean": random.sample([0.5, 1, 3], arms)},
        {"distribution": random.choice(["uniform", "lognormal"]), "mean": 1.5},
    ]
    if "accrual" in scenario:
        delays.append({"distribution": "fixed", "mean": 1.25})
    if normal or "accrual" in scenario:
        delays.append(0 if clock == "time" and "accrual" in scenario else 2)
    scenario["delay"] = random.choice(delays)
    predictive = arms == 2 and not normal and random.random() < 0.6
    return complete(random, scenario, clock, predictive)


def designs(build, **options):
    return st.randoms(use_true_random=True).map(partial(build, **options))
