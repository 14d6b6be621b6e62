"""The conventional twin that a scenario's figures are set beside."""

import json
from typing import Any

from ptw.numerics.moments import Figure
from ptw.report.outline import Measure, Outline
from ptw.report.words import grouped
from ptw.scenario.model import Scenario

#: The keys that set a run's precision, and those that a design may choose for itself.
_PRECISION = ("seed", "replications")
_CHOSEN = ("design", "patients", "events", "follow_up", "analysis", "stopping")


def _without(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}


def _world(scenario: Scenario) -> str:
    keys = _without(scenario.resolved, *_PRECISION, *_CHOSEN)
    return json.dumps(keys, sort_keys=True, default=str)


class Conventional:
    """The first design whose allocation ignores the responses; if it can be, one of fixed size."""

    def __init__(self, outline: Outline) -> None:
        fixed = [
            own
            for own in outline.designs.values()
            if not any(s.rule.adaptive for s in own)
            and not all(outline.verdict(s).null for s in own)
        ]
        own = min(fixed, key=lambda own: any(s.stopping for s in own), default=[])
        self.name = own[0].name if own else None
        self._worlds, self._keys = grouped(own, _world), outline.differing(own)
        self._outline = outline
        #: By scenario and metric: the one that the run compared it with, and the paired error.
        self._paired = {
            (one + 1, figure.metric): (other + 1, figure.mcse)
            for one, other, figure in outline.run.differences
            if not figure.treatment
        }

    def twin(self, scenario: Scenario) -> Scenario | None:
        """Its one scenario with the same patients' outcomes, and the same swept values."""
        twins = [
            twin
            for twin in self._worlds.get(_world(scenario), ())
            if all(twin.value(key) == scenario.value(key) for key in self._keys)
        ]
        return twins[0] if len(twins) == 1 and scenario.name != self.name else None

    def change(self, scenario: Scenario, measure: Measure) -> tuple[Figure | None, bool]:
        """Its figure minus its twin's, and whether the error is only an upper bound."""
        outline, twin = self._outline, self.twin(scenario)
        ours, theirs = (s and outline.measure(s, measure) for s in (scenario, twin))
        if not (twin and ours and theirs):
            return None, False
        # The designs share their random numbers, so only a sum is sure to bound the error.
        error, bound = ours.mcse + theirs.mcse, True
        (one, first), (other, second) = (
            self._paired.get((s.number, measure.metric), (s.number, 0.0)) for s in (scenario, twin)
        )
        if one == other and one in (scenario.number, twin.number):
            error, bound = first + second, False
        elif one == other:  # each was compared with a third
            error = min(error, first + second)
        gap = round(ours.estimate - theirs.estimate, 9)
        return ours._replace(estimate=gap, mcse=error), bound and error > 0
