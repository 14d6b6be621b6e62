"""A JSON Schema of the scenario file, made from the tables of parts.

It knows each key's name, kind and range, and that a list sweeps it. What depends on other keys is
left to the loader. It keeps to draft 7, which editors of TOML read. Two habits of Taplo, on which
most are built, shape it: any fault inside an `anyOf` is blamed on the whole value, and no keys are
offered in a `[[table]]` whose schema has an `allOf` beside its `properties`.
"""

from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from ptw.catalog import Catalog
from ptw.data.keys import DataKeys
from ptw.keys import Keys, OneOrEach
from ptw.optimizing.keys import OptimizeKeys
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.parts.explain import paragraphs
from ptw.parts.part import Part
from ptw.planning.keys import PlanKeys
from ptw.rules.contract import Rule
from ptw.scenario.by_level import keys_by_level
from ptw.scenario.design_grids import stage_keys
from ptw.scenario.document import FORMAT
from ptw.scenario.file_keys import OPTIONAL_KEYS, OWN_KEYS
from ptw.scenario.named_truths import NAMED_TABLES, WORLD_KEYS, true_value_keys
from ptw.scenario.parameters import RangeKeys
from ptw.scenario.schema import DesignKeys, EndpointKeys, Labels, TrialKeys, WideTableKeys
from ptw.scenario.stages import StageEnd
from ptw.scenario.validation import is_table

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_FALSE = {"type": "boolean", "not": {"const": True}}
#: A parameter's name, after a dollar sign, may stand for a value.
_PARAMETER = {"type": "string", "pattern": r"^\$."}
_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}


def json_schema(catalog: Catalog) -> Schema:
    """Return the schema of a scenario file that may use any part in the catalog."""
    swept = _SchemaWriter(sweeps=True)
    unswept = _SchemaWriter(sweeps=False)
    tables = catalog.tables()
    trial = swept.of_keys(TrialKeys)
    for kind, parts in tables.items():
        if kind is not Rule:
            trial[kind.table] = _or_list(swept.of_parts(kind, parts, common={}))
    trial["endpoint"] = _or_list(swept.of_endpoint())
    for key in OPTIONAL_KEYS:
        trial[key] = _any_of([trial[key], _FALSE])
    # A design may have its own value of these keys.
    shared = {key: swept.reference(f"trial.{key}", trial[key]) for key in OWN_KEYS}
    design = swept.of_keys(DesignKeys) | shared | {"name": {"type": "string"}}
    in_stage = swept.of_keys(DesignKeys) | swept.of_keys(StageEnd)
    stage = swept.of_parts(Rule, tables[Rule], common={key: in_stage[key] for key in stage_keys()})
    design["stage"] = _or_list(stage)
    others = {
        "format": {"const": FORMAT},
        "title": {"type": "string"},
        "design": _or_list(swept.of_parts(Rule, tables[Rule], common=design)),
        "table": _or_list(unswept.of_type(WideTableKeys)),
        "labels": unswept.of_type(Labels),
        "plan": unswept.of_type(PlanKeys),
        "truth": _or_list(swept.of_truth(trial, catalog)),
        "parameters": {
            "type": "object",
            "additionalProperties": {"if": {"type": "object"}, "then": unswept.of_type(RangeKeys)},
        },
        "optimize": unswept.of_type(OptimizeKeys),
        "data": _table({key: {} for key in DataKeys.known()}, []),  # a code may be of any kind
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A scenario file of ptw",
        **_table(trial | shared | others, required=["design"]),
        "definitions": swept.definitions | unswept.definitions,
    }


class _SchemaWriter:
    """This turns types into schemas, and gathers the definitions that they refer to."""

    def __init__(self, *, sweeps: bool) -> None:
        """With `sweeps`, every key also takes a list of its values."""
        self._sweeps = sweeps
        self.definitions: dict[str, Schema] = {}

    def reference(self, name: str, schema: Schema) -> Schema:
        """Define a schema and return a reference, so that what many keys take is written once."""
        while self.definitions.setdefault(name, schema) != schema:
            name += "_"
        return {"$ref": f"#/definitions/{name}"}

    def of_parts(self, kind: type[Part], parts: Mapping[str, Any], common: Schema) -> Schema:
        """Return a table that offers the keys of all the parts, and is held to the chosen one's."""
        own_keys = {name: self.of_keys(part.Keys) for name, part in parts.items()}
        if kind is Outcome:
            for name, part in parts.items():
                self._allow_values_by_level(own_keys[name], keys_by_level(part))
        offered = _merged_keys([common, *own_keys.values()])
        if kind.chooser:
            names = _any_of(
                {"const": name, "description": paragraphs(part)[0]} for name, part in parts.items()
            )
            offered[kind.chooser] = _or_list(self.reference(f"{kind.table}.names", names))
        cases: list[Schema] = [
            {
                "if": _is_chosen(kind, part, by_default=index == 0),
                "then": _held_to_part(kind, part, common | own_keys[name], offered),
            }
            for index, (name, part) in enumerate(parts.items())
        ]
        table = _table(offered, required=[])
        if kind is Rule:
            named = {"required": [kind.chooser]}
            cases.append(
                {"if": {"required": ["stage"]}, "else": named} if "stage" in common else named
            )
        table |= {"if": {"type": "object"}, "then": {"allOf": cases}}
        return self._table_reference(kind.table, table)

    def _allow_values_by_level(self, schemas: Schema, keys: list[str]) -> None:
        by_level = dict[str, float]
        tables = self._or_sweep(self.of_type(dict[str, float | by_level]))
        for key in keys:
            described = {"description": schemas[key].pop("description", "")}
            schemas[key] = _any_of([schemas[key], tables]) | described

    def of_endpoint(self) -> Schema:
        """Return an `[[endpoint]]` table, which takes any outcome's keys beside its own."""
        outcomes = self.definitions[Outcome.table]["properties"]
        keys = {key: schema for key, schema in outcomes.items() if key not in ArmKeys.known()}
        keys |= self.of_keys(EndpointKeys)
        return self._table_reference("endpoint", _table(keys, required=["name"]))

    def of_truth(self, trial: Schema, catalog: Catalog) -> Schema:
        """Return a `[[truth]]` table, given the schemas of the trial's keys."""
        outcomes = self.definitions[Outcome.table]["properties"]
        keys: Schema = {"name": {"type": "string"}}
        keys |= {key: outcomes[key] for key in true_value_keys(catalog)}
        keys |= {key: trial[key] for key in WORLD_KEYS}
        keys["selection_bias"] = _any_of([keys["selection_bias"], _FALSE])
        nested = [key for key in (*NAMED_TABLES, "early") if key in trial]
        keys |= {key: {"type": ["object", "array"]} for key in nested}
        return self._table_reference("truth", _table(keys, required=["name"]))

    def of_keys(self, model: type[Keys]) -> Schema:
        """Return the schema of each key of a table, with its description and default."""
        schemas: Schema = {}
        for key, field in model.known().items():
            schema = self._or_sweep(self.of_type(field.annotation, field.metadata))
            if field.description:
                schema["description"] = field.description
            if isinstance(field.default, int | float | str):
                schema["default"] = field.default
            schemas[key] = schema
        return schemas

    def of_type(self, annotation: Any, metadata: Iterable[Any] = ()) -> Schema:
        """Return the schema of a type. The `metadata` are those of `Annotated`, such as bounds."""
        origin = get_origin(annotation)
        arguments = get_args(annotation)
        metadata = _flattened(metadata)
        if origin is Annotated:
            return self.of_type(arguments[0], [*arguments[1:], *metadata])
        if origin in (Union, UnionType):
            return _any_of(self.of_type(one, metadata) for one in arguments if one is not NoneType)
        if origin is Literal:
            return self._or_parameter({"enum": list(arguments)})
        if origin is dict and arguments:
            value = self._or_sweep(self.of_type(arguments[1]))
            return {"type": "object", "additionalProperties": value}
        if origin in (tuple, list) and arguments:
            item = _any_of(self.of_type(one) for one in arguments if one is not Ellipsis)
            array = {"type": "array", "items": item, **_limits(metadata, _LENGTHS)}
            takes_one_item = OneOrEach in metadata or _is_table_reference(item)
            return _any_of([array, item]) if takes_one_item else self._or_parameter(array)
        if is_table(annotation):
            table = _table(self.of_keys(annotation), _required(annotation))
            return self._table_reference(annotation.__name__, table)
        if annotation in _TYPES:
            schema = {"type": _TYPES[annotation], **_limits(metadata, _BOUNDS)}
            return schema if annotation is str else self._or_parameter(schema)
        return {}  # a user's key of any other type is not checked

    def _table_reference(self, name: str, table: Schema) -> Schema:
        """Return a reference with its type outside, so that `_any_of` can join it to others."""
        untyped = {key: value for key, value in table.items() if key != "type"}
        return {"type": "object", "allOf": [self.reference(name, untyped)]}

    def _or_parameter(self, schema: Schema) -> Schema:
        return _any_of([schema, _PARAMETER]) if self._sweeps else schema

    def _or_sweep(self, schema: Schema) -> Schema:
        """Let a key be swept, unless it is a list of tables already."""
        options = schema.get("anyOf", [schema])
        lists_tables = any(_is_table_reference(option.get("items", {})) for option in options)
        return _or_list(schema) if self._sweeps and not lists_tables else schema


def _is_table_reference(schema: Schema) -> bool:
    return "allOf" in schema


def _merged_keys(tables: list[Schema]) -> Schema:
    """Return every key of these tables, each taking whatever it takes in any of them."""
    options: dict[str, list[Schema]] = {}
    for table in tables:
        for key, schema in table.items():
            options.setdefault(key, []).append(schema)
    return {key: _any_of(schemas) for key, schemas in options.items()}


def _is_chosen(kind: type[Part], part: Any, *, by_default: bool) -> Schema:
    """Return the condition that a table chooses this part, alone or in a sweep."""
    if issubclass(part, Outcome):
        return {"anyOf": [{"required": [key]} for key in part.chosen_by]}
    name = {"const": part.name}
    must_be_named = kind is Rule or not by_default
    return {
        "properties": {kind.chooser: _any_of([name, {"type": "array", "contains": name}])},
        "required": [kind.chooser] if must_be_named else [],
    }


def _held_to_part(kind: type[Part], part: Any, keys: Schema, offered: Schema) -> Schema:
    """Allow only a part's own `keys`. What `offered` already checks is not checked again."""
    allowed: Schema = {
        key: {} if schema == offered[key] else schema
        for key, schema in keys.items()
        if key != kind.chooser
    }
    if kind.chooser:
        allowed[kind.chooser] = {}
    table = _table(allowed, _required(part.Keys))
    del table["type"]
    return table


def _flattened(metadata: Iterable[Any]) -> list[Any]:
    """Replace each pydantic `Field` by the constraints that it holds, if it holds any."""
    flat: list[Any] = []
    for entry in metadata:
        flat += getattr(entry, "metadata", None) or [entry]
    return flat


def _limits(metadata: list[Any], keywords: dict[str, str]) -> Schema:
    """Translate pydantic's constraints to the keywords of JSON Schema."""
    limits = {}
    for entry in metadata:
        for attribute, keyword in keywords.items():
            if hasattr(entry, attribute) and not isinstance(entry, FieldInfo):
                limits[keyword] = getattr(entry, attribute)
    return limits


def _required(model: type[Keys]) -> list[str]:
    return [key for key, field in model.known().items() if field.is_required()]


def _table(keys: Schema, required: list[str]) -> Schema:
    return {
        "type": "object",
        "properties": keys,
        "additionalProperties": False,
        "required": required,
    }


def _or_list(schema: Schema) -> Schema:
    return _any_of([schema, {"type": "array", "items": schema, "minItems": 1}])


def _any_of(schemas: Iterable[Schema]) -> Schema:
    """Return a schema that takes what any of these takes, with no `anyOf` if it can do without."""
    options: list[Schema] = []
    for schema in schemas:
        for option in schema["anyOf"] if schema.keys() == {"anyOf"} else [schema]:
            if option not in options:
                options.append(option)
    if len(options) == 1:
        return options[0]
    types: list[str | None] = []
    for option in options:
        declared = option.get("type")
        types += declared if isinstance(declared, list) else [declared]
    types_overlap = len(set(types)) < len(types) or {"integer", "number"} <= set(types)
    if None in types or types_overlap:
        return {"anyOf": options}
    # A keyword binds only values of its own type, so one schema can hold them all.
    merged = {keyword: value for option in options for keyword, value in option.items()}
    return merged | {"type": types}
