"""Small random scenarios, made from the tables of parts. A new part is taken up by its name."""

import random

from support import design_for

from ptw.analyses.table import TESTS
from ptw.keys import choices
from ptw.outcomes.table import OUTCOMES
from ptw.parts.arms import Arms
from ptw.parts.part import Ability
from ptw.rules.table import RULES
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.table import STOPPING

DELAYS = ["fixed", "exponential", "uniform", "lognormal"]


def sometimes(draw, chance=0.25, **options):
    return {key: draw.choice(values) for key, values in options.items() if draw.random() < chance}


def treatments(draw, outcome, arms):
    """An outcome that is not listed here gets a positive number for each arm."""

    def each(*values):
        return [draw.choice(values) for _ in range(arms)]

    prior = {"distribution": "beta", "a": [1, 2, 0.5][:arms], "b": 1}
    chances, ratios = each(0, 0.3, 0.5, 0.7, 1), [1, *each(0.5, 1, 3)[1:]]
    forms = {
        "binary": [{"success": chances}] * 3 + [{"risk": chances}] * 2 + [{"success": prior}],
        "normal": [{"mean": chances, "sd": 2}, {"mean": chances, "better": "lower"}],
        "survival": [
            {"median": each(1, 3), "shape": 1.5},
            {"hazard": each(0.2, 1), "better": "lower"},
            {"median": 2, "hazard_ratio": ratios, "effect_after": 1},
            {"hazard": each(0.2, 1), "period": [{"from": 1, "hazard": each(0.1, 2)}]},
        ],
        "ordinal": [
            {"categories": [0.2, 0.5, 0.3], "odds_ratio": ratios},
            {"categories": each([0, 0, 1], [0.5, 0.2, 0.3]), "utilities": [-1, 0, 5]},
        ],
    }
    return draw.choice(forms.get(outcome, [{OUTCOMES[outcome].chosen_by[0]: each(0.3, 0.6)}]))


def decision(draw):
    when, then = (
        draw.choice(choices(DecisionKeys.known()[k].annotation)) for k in ("when", "then")
    )
    side = "below" if then in ("drop", "futility") else "above"
    bound = {"above": 0.7, "below": 0.3}[side]
    keys = {"when": when, "then": then, side: bound} | sometimes(draw, name=["n"], at=["interim"])
    if when == "predictive":
        keys |= sometimes(draw, remaining=["current"])
    return keys | ({"margin": 0.3} if when == "equivalent" else {})


def stopping(draw, rule, clocks):
    """A rule that is not listed here gets its defaults, and looks if it takes them."""
    known = STOPPING[rule].Keys.known()
    keys = {"rule": rule} | {
        "urn": {"balls": 3},
        "sprt": {"boundary": 0.8},
        "posterior": {"success": 0.9, "futility": 0.1, "drop": 0.2},
        "predictive": {"success": 0.8, "drop": 0.1, "threshold": 0.8},
    }.get(rule, {})
    if "looks" in known:
        keys |= draw.choice([{"every": 2}, {"looks": [1, 3]}])
        keys |= sometimes(draw, 0.5, clock=clocks)
    if "decision" in known and (rule == "decisions" or draw.random() < 0.4):
        keys["decision"] = [decision(draw) for _ in range(draw.choice([1, 1, 2]))]
    return keys


def analysis(draw, test):
    known = TESTS[test].Keys.known()
    keys = {"test": test, "alpha": 0.3} | sometimes(draw, alternative=["better", "better", "worse"])
    options = {key: choices(field.annotation) for key, field in known.items() if key not in keys}
    options |= {"margin": [-0.1, 0.1], "conditional": [True], "alternative": []}
    keys |= sometimes(draw, 0.15, **{k: v for k, v in options.items() if v and k in known})
    return keys | ({"resamples": 19} if "resamples" in known else {})


def fitting(parts, outcome):
    """Those that a scenario with this outcome does not refuse outright."""
    kind = OUTCOMES[outcome]
    keys = kind.Keys.model_validate(treatments(random.Random(0), outcome, 2))
    gives = kind(keys, Arms(("a", "b"), "a")).gives
    of_outcomes = {Ability.SUCCESSES, Ability.RESPONSES, Ability.NORMAL, Ability.CENSORED}
    return [name for name, part in parts.items() if set(part.always_needs()) & of_outcomes <= gives]


def random_scenario(draw, outcome, rule, test, stop):
    two = RULES[rule].two_arms_only or (stop and Ability.TWO_ARMS in STOPPING[stop].needs)
    arms, patients = 2 if two else draw.choice([2, 2, 3]), draw.choice([4, 5, 6])
    keys = {"patients": patients, "seed": 1, "treatments": treatments(draw, outcome, arms)}
    keys |= sometimes(
        draw,
        0.2,
        accrual=[{"rate": 2, "process": "poisson"}, {"rates": [1, 0, 2], "changes": [2, 3]}],
        horizon=[patients, 50],
        ties=["larger-arm"],
        trend=[{"size": 1, "shape": shape} for shape in ("linear", "step", "allocation")],
        selection_bias=[{"delta": 0.1}],
        covariate=[[{"name": "x", "levels": ["a", "b"], "effects": [0, 1]}]],
    )
    if "log-rank" in fitting(TESTS, outcome):
        keys |= draw.choice([{"follow_up": 2}, {"events": 4}, {"follow_up": 0, "events": 4}])
        keys |= sometimes(draw, dropout=[{"share": 0.3, "by": 1}, {"t2": {"share": 0.9, "by": 1}}])
        clocks = ["events", "time"]
    else:
        delays = [1, 2, 50, *({"distribution": kind, "mean": [0, 2, 1][:arms]} for kind in DELAYS)]
        keys |= sometimes(draw, delay=delays, dropout=[0.3, {"t2": 0.3}, 1])
        clocks = ["responses", "time"] + ["events"] * ("risk" in keys["treatments"])
    keys["design"] = {"rule": rule, **design_for(rule, patients)}
    every = [2, "look"] if stop and "looks" in STOPPING[stop].Keys.known() else [2]
    keys["design"] |= sometimes(draw, 0.2, burn_in=[1, 3, 9], update_every=every)
    keys["design"] |= sometimes(
        draw, 0.08, cap=[0.5, 0.8], floor=[0.1], suspend=[0.2], control_share=[0.3, "match", "sqrt"]
    )
    keys["treatments"] |= sometimes(draw, 0.1, opens=[{f"t{arms}": 2}], max_patients=[{"t2": 2}])
    if "covariate" in keys:
        keys["design"] |= sometimes(draw, 0.5, stratify=["x"])
    if not test and draw.random() < 0.3:
        keys["treatments"]["control"] = False
    keys |= {"analysis": analysis(draw, test)} if test else {}
    return keys | ({"stopping": stopping(draw, stop, clocks)} if stop else {})


def combinations(draw, outcome):
    """Every test with every stopping rule, and every rule, whether or not they fit the outcome."""
    tables = (RULES, [None, *TESTS], [None, *STOPPING])
    rules, tests, stops = (fitting(table, outcome) for table in (RULES, TESTS, STOPPING))
    fits = (rules, [None, *tests], [None, *stops])
    for test in fits[1]:
        yield from ((draw.choice(rules), test, stop) for stop in fits[2])
    for place, table in enumerate(tables):
        for name in table:
            others = [draw.choice(names) for names in fits]
            yield (*others[:place], name, *others[place + 1 :])
