"""Opening a scenario file for a search, and refusing before any work what cannot be searched."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from ptw.catalog import Catalog, Plugin
from ptw.errors import BadKey, in_file
from ptw.optimizing.design_space import DesignSpace
from ptw.optimizing.goals import Goals
from ptw.optimizing.keys import OptimizeKeys
from ptw.optimizing.optimized_file import with_values_filled_in
from ptw.scenario.document import FORMAT, Document, Source, check_format, plain, read_document
from ptw.scenario.file_keys import tables_in
from ptw.scenario.load import load_study
from ptw.scenario.parameters import idle_parameters, with_constants
from ptw.scenario.schema import TrialKeys
from ptw.scenario.study import Study
from ptw.scenario.validation import validate

_MOST_DESIGNS = 50
_MOST_PARAMETERS = 20
#: A goal that is given beside the file replaces the file's key of this name too.
_ALTERNATIVES = {
    "minutes": "trials",
    "trials": "minutes",
    "minimize": "maximize",
    "maximize": "minimize",
}


class SearchRequest(NamedTuple):
    """A request is a file that has been found fit to search."""

    document: Document
    keys: OptimizeKeys
    spaces: list[DesignSpace]
    #: Every design at the point where its search starts, which is mostly the middle of each range.
    start: Study


def open_search(
    source: Source, plugins: Iterable[Plugin], goals: dict[str, Any], seed: int | None = None
) -> SearchRequest:
    """Return a file's request. `goals` that are not None replace the keys of `[optimize]`."""
    document = read_document(source)
    check_format(document.keys.get("format", FORMAT), document.source)
    catalog = Catalog(plugins)
    with in_file(document.source):
        keys = _optimize_keys(document.keys, plain(goals))
        file_keys = with_constants(document.keys | plain({"seed": seed}))
        file_keys.pop("table", None)  # its layout is for the file's own scenarios
        document = replace(document, keys=file_keys)
        spaces = _design_spaces(document, catalog)
        for space in spaces:
            Goals(keys, space.study.scenarios, space.truth_labels())  # making them checks them
        starts = [(space.table, space.grid.values(space.start)) for space in spaces]
        start = load_study(
            replace(document, keys=with_values_filled_in(file_keys, starts)), catalog
        )
    warnings = (*idle_parameters(file_keys), *start.warnings)
    return SearchRequest(document, keys, spaces, replace(start, warnings=warnings))


def _optimize_keys(file_keys: dict[str, Any], goals: dict[str, Any]) -> OptimizeKeys:
    if "optimize" not in file_keys and not goals.keys() & {"minimize", "maximize"}:
        raise BadKey("optimize", 'missing; add an [optimize] table with minimize = "sample_size"')
    table = file_keys.get("optimize", {})
    if isinstance(table, dict):  # anything else is refused below
        replaced = {_ALTERNATIVES.get(key) for key in goals}
        table = {key: value for key, value in table.items() if key not in replaced} | goals
    return validate(OptimizeKeys, table, "optimize.", above=TrialKeys.model_fields)


def _design_spaces(document: Document, catalog: Catalog) -> list[DesignSpace]:
    designs = tables_in(document.keys, "design")
    if not designs:
        load_study(document, catalog)  # which refuses it
    if len(designs) > _MOST_DESIGNS:
        raise BadKey("design", f"there are over {_MOST_DESIGNS} to search; split the file")
    spaces: list[DesignSpace] = []
    for index in range(len(designs)):
        try:
            space = DesignSpace(document, catalog, index, {space.name for space in spaces})
        except BadKey as error:
            if len(designs) == 1:
                raise
            raise BadKey(f"{error.key} (design {index + 1})", error.problem) from None
        if len(space.grid.axes) > _MOST_PARAMETERS:
            raise BadKey("parameters", f"{space.name!r} uses over {_MOST_PARAMETERS}; fix some")
        spaces.append(space)
    if all(space.grid.count == 1 for space in spaces):
        raise BadKey(
            "parameters",
            "no design has one to search; add one, such as first = { from = 100, to = 600 }, and "
            'write "$first" in place of a value',
        )
    return spaces
