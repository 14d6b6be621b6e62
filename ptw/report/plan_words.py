"""What a plan found, for the terminal and the report."""

from collections.abc import Callable, Iterator

from ptw.planning.answer import Plans
from ptw.planning.search import WINDOW
from ptw.planning.truths import is_discrete


def _power(plans: Plans) -> str:
    return "assurance" if plans.study.scenarios[0].prior else "power"


def _short(key: str) -> str:
    return key.removeprefix("analysis.").removeprefix("stopping.")


def aim(plans: Plans) -> str:
    keys, power = plans.keys, _power(plans)
    harm = " to show harm" * all(one.aim.power.sign < 0 for one in plans.plans)
    aims = [f"{power} {keys.power:g}{harm}"] if set(keys.find) != {"critical"} else []
    levels = {
        f"{aim.level:g}" + f" ({aim.level / 2:g} on each side)" * aim.halves
        for aim in (one.aim for one in plans.plans)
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
    if study.scenarios[0].censored:
        columns |= {"duration": ("", ".1f")}
        columns |= {} if "events" in found else {"mean_events": ("events", ".1f")}
    else:
        columns[study.scenarios[0].outcome.cost] = ("", ".1f")
    columns |= {"power": (power, ".4f"), "type_i_error": ("type I error", ".4f")}
    scanned = any(one.worst_of_all for one in plans.plans)
    columns |= {"worst_error": ("worst", ".4f")} if scanned else {}

    def cell(record: dict[str, float], key: str, layout: str) -> str:
        if record.get(key) is None:
            return ""
        error = record[f"{key}_mcse"] if layout != ".1f" else 0
        return format(record[key], layout) + (f" ({error:.2g})" if error > 0 else "")

    rows = [
        [r["design"], *(cell(r, key, layout) for key, (_, layout) in columns.items()), r["method"]]
        for r in records
    ]
    for row, record in zip(rows, records, strict=True):
        row[-1] += "" if record["reached"] else ", NOT REACHED"
    return [["design", *(name or key for key, (name, _) in columns.items()), "how"], *rows]


def plan_notes(plans: Plans) -> Iterator[tuple[str, str]]:
    """Each note, after the design that it is about, as "urn: ", unless it is about all."""
    first, *others = plans.plans
    shared = [note for note in first.notes if others and all(note in o.notes for o in others)]
    for one in plans.plans:
        yield from ((f"{plans.name(one)}: ", note) for note in one.notes if note not in shared)
    nulls = dict.fromkeys(one.shown(null) for one in plans.plans for null in one.nulls)
    where = "is the largest over the nulls" if len(nulls) > 1 else "is at the null"
    scanned = any(one.worst_of_all for one in plans.plans)
    shared.append(
        f"The type I error {where} {', '.join(nulls)}."
        + " The worst is over all equal success probabilities, or risks." * scanned
    )
    if any(one.scenario.treatments.first and len(one.aim.power.arms) > 1 for one in plans.plans):
        shared.append(
            "Power here is that of a claim for any treatment. To plan for one, give plan.treatment."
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
            "They err on the safe side, and more replications bring them closer to the target."
        )
    yield from (("", note) for note in shared)
