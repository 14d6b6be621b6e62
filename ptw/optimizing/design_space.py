"""One design of a file, at every value of the parameters that it uses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.catalog import Catalog
from ptw.errors import BadKey
from ptw.optimizing.grid import GridPoint, ParameterAxis, ParameterGrid, as_points
from ptw.results.overview import truth_keys, varying_keys
from ptw.scenario.document import Document
from ptw.scenario.file_keys import OWN_KEYS, tables_in
from ptw.scenario.load import load_scenarios, load_study
from ptw.scenario.named_truths import WORLD_KEYS, true_value_keys
from ptw.scenario.parameters import NamedParameter, names_in, read_parameters, used_in
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study

#: If the middle of the grid is refused, so many other points are tried for one that is allowed.
_STARTS = 300
#: The scenarios of so many points stay in memory.
_REMEMBERED = 200


def searched_parameters(
    keys: Mapping[str, Any], design: Mapping[str, Any], catalog: Catalog
) -> list[NamedParameter]:
    """Return the parameters that a design uses. Those of true values only sweep the truths."""
    parameters = read_parameters(keys)
    inherited = {k: v for k, v in keys.items() if not (k in OWN_KEYS and k in design)}
    tables = inherited | {"design": design, "optimize": {}}
    used = used_in(tables, parameters)
    of_truths = names_in({"truth": tables.pop("truth", [])})
    if isinstance(treatments := tables.get("treatments"), dict):
        true_keys = true_value_keys(catalog)
        of_truths |= names_in({k: v for k, v in treatments.items() if k in true_keys})
        tables["treatments"] = {k: v for k, v in treatments.items() if k not in true_keys}
    of_design = names_in(tables)
    for name in of_design.keys() & of_truths.keys():
        raise BadKey(
            f"parameters.{name}",
            f"sets both {of_design[name]} and what is true, which a search cannot choose; "
            "use two parameters",
        )
    return [parameter for parameter in used if parameter.name in of_design]


class DesignSpace:
    """A design space gives the scenarios of each point, one for each truth.

    Making it finds a point that the file allows, and refuses any sweep but the truths'.
    """

    def __init__(self, document: Document, catalog: Catalog, index: int, taken: set[str]) -> None:
        """`index` is the design's place in the file, and `taken` has the earlier ones' names."""
        self._document = document
        self._catalog = catalog
        #: The design as the file has it, and later with its name.
        self.table = tables_in(document.keys, "design")[index]
        #: For each point that has been asked about, why it is refused; "" if it is allowed.
        self.refusals: dict[GridPoint, str] = {}
        self._remembered: dict[GridPoint, list[Scenario]] = {}
        self.grid = self._grid(searched_parameters(document.keys, self.table, catalog))
        self.start = self._allowed_point(self.grid)
        #: The study at the start.
        self.study = load_study(self._document_at(self.grid.values(self.start)), catalog)
        _refuse_sweeps(self.study)
        self.name = self.study.scenarios[0].name
        if self.name in taken:
            if "name" in self.table:
                raise BadKey("design.name", f"{self.name!r} is taken; give each design its own")
            self.name += f" ({index + 1})"
        self.table = {"name": self.name[:200]} | self.table

    def scenarios(self, point: GridPoint) -> list[Scenario]:
        """Return the design's scenarios at a point, or none if it is refused there."""
        if point in self._remembered or self.refusals.get(point):
            return self._remembered.get(point, [])
        try:
            scenarios = self._loaded(self.grid.values(point))
        except BadKey as refusal:
            self.refusals[point] = str(refusal)
            return []
        self.refusals[point] = ""
        self._remembered[point] = scenarios
        if len(self._remembered) > _REMEMBERED:
            del self._remembered[next(iter(self._remembered))]
        return scenarios

    def allows(self, point: GridPoint) -> bool:
        if point not in self.refusals:
            self.scenarios(point)
        return not self.refusals[point]

    def truth_labels(self) -> list[str]:
        """Name each of a point's scenarios by its truth."""
        study = self.study
        keys = [key for key in varying_keys(study) if key != "truth"]
        labels = []
        for place, scenario in enumerate(study.scenarios):
            name = scenario.truth.name if scenario.truth else ""
            alike = [
                at for at, other in enumerate(study.scenarios) if other.truth == scenario.truth
            ]
            differing = (key for key in keys if len({study.shown[key][at] for at in alike}) > 1)
            values = [f"{key} {study.shown[key][place]}" for key in differing]
            labels.append(", ".join(filter(None, [name, *values])))
        return labels

    def _document_at(self, values: Mapping[str, Any]) -> Document:
        keys = self._document.keys
        parameters = keys.get("parameters", {}) | {name: [one] for name, one in values.items()}
        changes = {"design": [self.table], "parameters": parameters}
        return replace(self._document, keys=keys | changes)

    def _loaded(self, values: Mapping[str, Any]) -> list[Scenario]:
        return load_scenarios(self._document_at(values), self._catalog)

    def _refusal(self, values: Mapping[str, Any]) -> BadKey | None:
        try:
            self._loaded(values)
        except BadKey as refusal:
            return refusal
        return None

    def _grid(self, parameters: list[NamedParameter]) -> ParameterGrid:
        """Return the grid. A range with no step has only whole numbers if its keys need them."""
        axes = [ParameterAxis.of(one, whole=_may_be_whole(one)) for one in parameters]
        if any(map(_may_be_whole, parameters)):
            whole_grid = ParameterGrid(tuple(axes))
            values = whole_grid.values(self._allowed_point(whole_grid))
            for place, parameter in enumerate(parameters):
                name = parameter.name
                if _may_be_whole(parameter):
                    near = (values | {name: values[name] + step} for step in (0.001, -0.001))
                    if not all(map(self._refusal, near)):
                        axes[place] = ParameterAxis.of(parameter)
        return ParameterGrid(tuple(axes))

    def _allowed_point(self, grid: ParameterGrid) -> GridPoint:
        refusal = self._refusal(grid.values(grid.middle))
        if refusal is None:
            return grid.middle
        for point in as_points(grid.scattered(np.random.default_rng(0), _STARTS)):
            if self._refusal(grid.values(point)) is None:
                return point
        raise refusal


def _may_be_whole(parameter: NamedParameter) -> bool:
    span = parameter.span
    if span is None or span.step is not None:
        return False
    return span.start.is_integer() and span.to.is_integer() and span.to - span.start >= 2


def _refuse_sweeps(study: Study) -> None:
    swept = [*varying_keys(study), *(key for key in study.swept if key == "rule")]
    for key in swept:
        if key not in truth_keys(study) and key.partition(".")[0] not in WORLD_KEYS:
            raise BadKey(
                key,
                "is a list, but only truths can be swept in a search; give its values under "
                '[parameters], and write "$NAME" here',
            )
