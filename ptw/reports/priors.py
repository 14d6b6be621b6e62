"""The default priors that a file relies on, for `ptw explain`. A report gives only their values."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.catalog import blamed_on_plugins
from ptw.models.contract import Model, model_of
from ptw.parts.arms import joined
from ptw.parts.part import Part
from ptw.reports.sequences import grouped
from ptw.reports.text import listed_names
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study


class _PriorUse(NamedTuple):
    #: What the prior is used for, such as "the allocation".
    purpose: str
    model: Model
    #: The part whose key `prior` sets it.
    part: Part


def prior_lines(study: Study) -> list[str]:
    """Return each sentence on a default prior once, naming its designs unless it is for all."""
    designs_by_line: dict[str, list[str]] = {}
    with blamed_on_plugins({part for scenario in study.scenarios for part in scenario.parts}):
        for scenario in study.scenarios:
            for line in _scenario_lines(scenario):
                designs_by_line.setdefault(line, []).append(scenario.name)
    all_designs = {scenario.name for scenario in study.scenarios}
    return [
        line if set(designs) == all_designs else f"For {listed_names(designs)}: {line}"
        for line, designs in designs_by_line.items()
    ]


def _prior_uses(scenario: Scenario) -> list[_PriorUse]:
    """Return the uses of a prior by the scenario's rule, decisions and test."""
    stopping = scenario.stopping
    test = scenario.test
    parts: dict[str, Part | None] = {
        f"stage {view.stage}" if view.stage else "the allocation": view.make_rule()
        for view in scenario.by_stage
    }
    if stopping and stopping.bayesian:
        parts["the decisions"] = test if model_of(test) is model_of(stopping) else stopping
    parts["the test"] = test
    uses = []
    for purpose, part in parts.items():
        model = model_of(part)
        if part and model and model.prior.parameters:
            uses.append(_PriorUse(purpose, model, part))
    return uses


def _purposes(uses: list[_PriorUse]) -> str:
    return joined(use.purpose for use in uses)


def _scenario_lines(scenario: Scenario) -> Iterator[str]:
    uses = _prior_uses(scenario)
    any_default = False
    for part, part_uses in grouped(uses, lambda use: use.part).items():
        given = getattr(part.keys, "prior", ())
        lacks_some_arms = isinstance(given, dict) and len(given) < scenario.arms
        if given is None or lacks_some_arms:
            any_default = True
            prior = "prior for some arms" if given else "prior"
            yield (
                f"You gave no {prior} under [{part.table}], so by default "
                f"{_purposes(part_uses)} will use {part_uses[0].model.words()}."
            )
    by_prior = grouped(uses, lambda use: use.model.prior.parameters)
    if any_default and len(by_prior) > 1:
        first, *others = map(_purposes, by_prior.values())
        yield (
            f"The prior of {first} differs from that of {joined(others)}. To use one, give the "
            "same prior in each table."
        )
    early = scenario.trial.early
    if early and not isinstance(early.assume, tuple) and "prior" not in early.model_fields_set:
        a, b = early.prior
        prior = f"Beta({a:g}, {b:g})"
        yield f"You gave no prior under [early], so by default imputing will use {prior}."
