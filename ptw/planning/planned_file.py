"""The designs and the text of planned.toml, the scenario file that reproduces a plan's figures."""

from collections import Counter
from dataclasses import replace
from typing import Any

from ptw.planning.claims import without_nonbinding_stops
from ptw.planning.file_text import LabeledSweep, lines_of
from ptw.planning.plan import Plan
from ptw.scenario.file_keys import OWN_KEYS
from ptw.scenario.named_truths import NamedTruth, truth_paths
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import subgroup_places

_HEADING = "# Written by `ptw plan`. Each design is at its answer, with the confirming run's seed."
_LONGEST_NAME = 200
#: A name is cut to this length if words are added to it.
_LONGEST_STEM = 170

#: A scenario, and the comment that its true values get in the file.
_LabeledTruth = tuple[Scenario, str]


def design_tables(name: str, plans: list[Plan]) -> list[dict[str, Any]]:
    """Return the `[[design]]` for plans that have one answer, swept over their truths and nulls.

    The nulls get a second design if the type I error leaves out stops that are not binding.
    """
    alternatives = [(plan.scenario, "as planned") for plan in plans]
    nulls = []
    for plan in plans:
        for null in plan.errors:
            label = "a null" if null in plan.nulls else "the worst null that the plan found"
            nulls.append((null.applied(plan.scenario), label))
    if without_nonbinding_stops(plans[0].scenario) is plans[0].scenario:
        return [_design_table(name[:_LONGEST_NAME], alternatives + nulls)]
    return [
        _design_table(name[:_LONGEST_NAME], alternatives),
        _design_table(f"{name[:_LONGEST_STEM]}, under the null, binding only", nulls),
    ]


def _design_table(name: str, truths: list[_LabeledTruth]) -> dict[str, Any]:
    """Return one `[[design]]`, swept over scenarios that differ only in their truth."""
    first, _ = truths[0]
    last, _ = truths[-1]
    table: dict[str, Any] = {"name": name}  # the name is the first key
    table |= first.given_design()
    trial = first.trial.plain(given_only=True)
    if first.truth:  # the truths have tables of their own
        if not first.treatments.domains:  # a truth's table by name may be all that names the arms
            trial["treatments"]["names"] = list(first.treatments.listed)
        trial = {
            key: value
            for key, value in first.truth.left_out_of(trial).items()
            if value != {} or key != "treatments"
        }
    table |= {key: value for key, value in trial.items() if key in OWN_KEYS}
    table["name"] = name
    distinct = _distinct_truths(truths)
    if len(distinct) > 1 and not first.truth:
        table["treatments"] = _swept_treatments(distinct, last.outcome.key)
    return table


def needs_named_truths(scenario: Scenario) -> bool:
    """Say whether its truth, or a null's, is more than a design's own `treatments` can hold."""
    return not scenario.truth and bool(subgroup_places(scenario) or scenario.hypotheses)


def with_named_truths(plans: list[Plan]) -> list[Plan]:
    """Name the truths of the plans, if only `[[truth]]` tables can hold those of any."""
    if not any(needs_named_truths(plan.scenario) for plan in plans):
        return plans
    truth = NamedTruth("as planned", truth_paths([], plans[0].scenario.catalog))
    return [replace(plan, scenario=replace(plan.scenario, truth=truth)) for plan in plans]


def truth_tables(plans: list[Plan]) -> list[dict[str, Any]]:
    """Return a `[[truth]]` for each that was planned for or held, and for each worst null."""
    distinct: list[tuple[dict[str, Any], str]] = []
    for plan in plans:
        truth = plan.scenario.truth
        assert truth is not None
        named = [(plan.scenario, truth.name)]
        for null in plan.errors:
            kind = "null" if null in plan.nulls else "worst null"
            of_file = null.source.truth if null.source else None
            name = of_file.name if of_file else f"{kind} at {plan.shown(null)}"
            named.append((null.applied(plan.scenario), name))
        for scenario, name in named:
            table = truth.table_from(scenario.trial.plain(given_only=True))
            table["name"] = name[:_LONGEST_STEM]
            if all(table != earlier for earlier, _ in distinct):
                distinct.append((table, show(scenario.value(scenario.outcome.key))))
    # A sweep, or an effect that differs between designs, leaves several truths with one name.
    names = Counter(table["name"] for table, _ in distinct)
    labels = Counter((table["name"], values) for table, values in distinct)
    for number, (table, values) in enumerate(distinct, 1):
        name = table["name"]
        if names[name] > 1:
            tells_apart = labels[name, values] == 1 and 0 < len(values) < 25
            table["name"] = f"{name} ({values if tells_apart else number})"
    return [table for table, _ in distinct]


def _distinct_truths(truths: list[_LabeledTruth]) -> list[_LabeledTruth]:
    distinct: list[_LabeledTruth] = []
    for scenario, label in truths:
        treatments = scenario.resolved["treatments"]
        if all(treatments != earlier.resolved["treatments"] for earlier, _ in distinct):
            distinct.append((scenario, label))
    return distinct


def _swept_treatments(truths: list[_LabeledTruth], truth_key: str) -> Any:
    """Sweep the true values alone if nothing else differs, or else whole `treatments` tables."""
    tables = [scenario.trial.treatments.plain(given_only=True) for scenario, _ in truths]
    labels = [label for _, label in truths]
    other_keys = [
        {key: value for key, value in table.items() if key not in (truth_key, "names")}
        for table in tables
    ]
    if any(keys != other_keys[0] for keys in other_keys):
        return LabeledSweep(tables, labels)
    return tables[-1] | {truth_key: LabeledSweep([table[truth_key] for table in tables], labels)}


def planned_text(planned: dict[str, Any], original: dict[str, Any]) -> str:
    """Write the planned keys as TOML, laid out like the user's `original` file.

    A key that the original gave once, and that the designs still share, is written once.
    """
    keys = dict(planned)
    designs = [dict(design) for design in keys.pop("design")]
    for key in OWN_KEYS:
        if key in original and key in designs[0]:
            shared = designs[0][key]
            if all(design.get(key) == shared for design in designs):
                keys[key] = shared
                for design in designs:
                    del design[key]
    in_order = {key: keys[key] for key in (*original, *keys) if key in keys}
    return "\n".join([_HEADING, *lines_of(in_order | {"design": designs}), ""])
