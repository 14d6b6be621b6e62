"""The priors that a file left out, for `ptw explain`. A report tells only their values."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.catalog import blamed_on_plugins
from ptw.models.contract import Model, model_of
from ptw.parts.arms import joined
from ptw.parts.part import Part
from ptw.report.words import grouped, listed
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study


class _Use(NamedTuple):
    what: str
    model: Model
    #: The part whose key `prior` sets it.
    part: Part


def prior_lines(study: Study) -> list[str]:
    """Each once, after the designs that it is for unless it is for all."""
    with blamed_on_plugins({part for scenario in study.scenarios for part in scenario.parts}):
        said = [(line, s.name) for s in study.scenarios for line in _lines(s)]
    designs, lines = {scenario.name for scenario in study.scenarios}, []
    for line, pairs in grouped(said, lambda pair: pair[0]).items():
        names = dict.fromkeys(name for _, name in pairs)
        whom = f"For {listed(f'“{name}”' for name in names)}: " * (len(names) < len(designs))
        lines.append(whom + line)
    return lines


def _uses(scenario: Scenario) -> list[_Use]:
    rule, stopping, test = scenario.make_rule(), scenario.stopping, scenario.test
    parts: list[tuple[str, Part | None]] = [("the allocation", rule)]
    if stopping and stopping.bayesian:
        parts.append(("the decisions", test if model_of(test) is model_of(stopping) else stopping))
    parts.append(("the test", test))
    uses = []
    for what, part in parts:
        model = model_of(part)
        if part and model and model.prior.parameters:
            uses.append(_Use(what, model, part))
    return uses


def _lines(scenario: Scenario) -> Iterator[str]:
    uses, chosen = _uses(scenario), False
    for part, own in grouped(uses, lambda use: use.part).items():
        given = getattr(part.keys, "prior", ())
        if given is None or (isinstance(given, dict) and len(given) < scenario.arms):
            chosen, whose = True, " for some arms" * bool(given)
            yield (
                f"You gave no prior{whose} under [{part.table}], so by default "
                f"{joined(use.what for use in own)} will use "
                f"{own[0].model.words()}."
            )
    alike = grouped(uses, lambda use: use.model.prior.parameters).values()
    if chosen and len(alike) > 1:
        first, *others = (joined(use.what for use in some) for some in alike)
        yield (
            f"The prior of {first} differs from that of {joined(others)}. To use one, give the "
            "same prior in each table."
        )
    early = scenario.trial.early
    if early and not isinstance(early.assume, tuple) and "prior" not in early.model_fields_set:
        prior = "Beta({:g}, {:g})".format(*early.prior)
        yield f"You gave no prior under [early], so by default imputing will use {prior}."
