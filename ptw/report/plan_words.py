"""What a plan found, for the terminal and the report."""

import re
from collections.abc import Callable, Iterator

from ptw.planning.answer import Plans
from ptw.planning.search import WINDOW
from ptw.planning.truths import is_discrete
from ptw.results.overview import chance_is, failures_are
from ptw.results.verdicts import Verdict


def _power(plans: Plans) -> str:
    """With whose it is, if that is the same in every plan."""
    whose, *others = {one.whose for one in plans.plans}
    word = "assurance" if plans.study.scenarios[0].design_prior else "power"
    return word + f" ({whose})" * bool(whose and not others)


def _best(plans: Plans) -> str:
    """The heading of the power that a run reports, if a plan's counts other arms."""
    for one in plans.plans:
        verdict = Verdict(one.scenario, sign=one.aim.power.sign)
        if one.best_power and one.whose not in ("", verdict.target):
            return f"power ({'best' if verdict.sign > 0 else 'worst'} arm)"
    return ""


def _short(key: str) -> str:
    return re.sub(r"^(analysis\.|stopping\.(?=decision))", "", key)


def aim(plans: Plans) -> str:
    keys, power = plans.keys, _power(plans)
    harm = " to show harm" * all(one.aim.power.sign < 0 for one in plans.plans)
    aims = [f"{power} {keys.power:g}{harm}"] if set(keys.find) != {"critical"} else []
    levels = {
        f"{aim.level:g}" + f" ({aim.level / 2:g} on each side)" * aim.halves
        for aim in (one.aim for one in plans.plans if one.aim.keys.find)
    }
    aims += [f"type I error at most {' or '.join(sorted(levels))}"] * ("critical" in keys.find)
    return ", with ".join(aims)


def plan_rows(plans: Plans, label: Callable[[str], str] = _short) -> list[list[str]]:
    """A header, in which `label` names the keys that were found, and a row for each design."""
    study, records, power = plans.study, plans.records(), _power(plans)
    found = dict.fromkeys(["patients", *(key for one in plans.plans for key in one.found)])
    columns = {key: (label(key), "g") for key in found}
    if any(one.scenario.trial.stopping for one in plans.plans):
        columns["sample_size"] = ("mean size", ".1f")
    columns |= {"duration": ("", ".1f")} if plans.timed else {}
    if study.scenarios[0].censored:
        columns |= {} if "events" in found else {"mean_events": ("events", ".1f")}
    else:
        cost = study.scenarios[0].outcome.cost
        columns[cost] = (failures_are(study.scenarios) * (cost == "failures"), ".1f")
    columns |= (
        {"power_for": ("power is for", "")} if len({o.whose for o in plans.plans}) > 1 else {}
    )
    columns |= {"power": (power, ".4f")}
    columns |= {"best_power": (best, ".4f")} if (best := _best(plans)) else {}
    columns |= {"type_i_error": ("type I error", ".4f")}
    if any(one.worst_of_all for one in plans.plans):
        columns |= {"worst_error": ("worst error", ".4f"), "worst_error_at": ("worst null", "")}

    def cell(record: dict[str, float], key: str, layout: str) -> str:
        if record.get(key) is None:
            return ""
        error = record.get(f"{key}_mcse", 0) if layout != ".1f" else 0
        shown = format(error, ".4f" if layout == ".4f" and error >= 1e-3 else ".2g")
        return format(record[key], layout) + f" ({shown})" * (error > 0)

    rows = [
        [r["design"], *(cell(r, key, layout) for key, (_, layout) in columns.items()), r["method"]]
        for r in records
    ]
    for row, one in zip(rows, plans.plans, strict=True):
        row[-1] += ", as given" * (not one.aim.keys.find) + ", NOT REACHED" * (not one.reached)
    return [["design", *(name or key for key, (name, _) in columns.items()), "how"], *rows]


def plan_notes(plans: Plans, label: Callable[[str], str] = str) -> Iterator[tuple[str, str]]:
    """Each note, after the design that it is about, as "urn: ", unless it is about all."""
    first, *others = plans.plans
    shared = [note for note in first.notes if others and all(note in o.notes for o in others)]
    for one in plans.plans:
        name = label(plans.name(one))
        yield from ((f"{name}: ", note) for note in one.notes if note not in shared)
    nulls = dict.fromkeys(one.shown(null) for one in plans.plans for null in one.nulls)
    where = "is the largest over the nulls" if len(nulls) > 1 else "is at the null"
    scanned = any(one.worst_of_all for one in plans.plans)
    arms = "control" if first.scenario.treatments.first else "arms"
    shared.append(
        f"The type I error {where} {', '.join(nulls)}."
        + (
            f" The worst error is at the worst null, which was sought over every "
            f"{chance_is(plans.study.scenarios)} of the {arms}."
        )
        * scanned
    )
    if any(one.scenario.treatments.first and len(one.aim.power.arms) > 1 for one in plans.plans):
        shared.append(
            "The plan goes by a claim for any arm, right or wrong. To plan for one arm's, give "
            "plan.treatment."
        )
    kinds = {key.partition(".")[0] for one in plans.plans for key in one.found}
    if {"analysis", "stopping"} <= kinds and not plans.keys.designs:
        shared.append(
            "Every design was calibrated, a test's level too. To keep a design as it is, list the "
            "others in plan.designs."
        )
    if "patients" in plans.keys.find and is_discrete(first.scenario):
        shared.append(
            "Power is not monotone in size: each size is the smallest found to reach the target, "
            f"searching down until {WINDOW} in a row fall short."
        )
    if not all(one.exact for one in plans.plans):
        trial = first.scenario.trial
        shared.append(
            f"Simulated answers (seed {plans.study.document['seed']}) were confirmed on "
            f"{trial.replications:,} fresh trials; Monte Carlo errors are in brackets. "
            "The search leans to the safe side, the less so the more replications it has."
        )
    yield from (("", note) for note in shared)
