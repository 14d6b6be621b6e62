"""Warnings about a trial with several domains."""

from collections.abc import Iterator

from ptw.scenario.scenario import Scenario


def pooling_warnings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Warn if a domain's levels are pooled over others whose allocation differs between them."""
    if not scenario.treatments.has_domains or scenario.stopping is None:
        return
    if scenario.decided_by is not None or not (scenario.adaptive or scenario.setting.arms_change):
        return
    for key, decision in scenario.stopping.keyed_decisions().items():
        pooled = (
            one.keys.when == "z" or scenario.of(one.endpoint).model is None
            for one in decision.conditions
        )
        if decision.keys.by and any(pooled):
            yield (
                f"stopping.{key}.by",
                "pools each level's patients over the other domains, but the allocation changes "
                "during the trial, so one domain's effects can pass for another's. To allow for "
                'them, add model = { interactions = false } and decide by "better" or "best".',
            )
            return
