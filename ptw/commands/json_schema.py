"""A JSON Schema of the scenario file, made from the tables of parts.

It knows each key's name, kind and range, and that a list sweeps it. What depends on other keys is
left to the loader. It keeps to draft 7, which editors of TOML read.
"""

from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from ptw.catalog import Catalog
from ptw.data.keys import DataKeys
from ptw.keys import Keys, OneOrEach
from ptw.outcomes.contract import Outcome
from ptw.parts.explain import paragraphs
from ptw.parts.part import Part
from ptw.planning.keys import PlanKeys
from ptw.rules.contract import Rule
from ptw.scenario.document import FORMAT
from ptw.scenario.load import OWN_KEYS
from ptw.scenario.schema import DesignKeys, Table, TrialKeys
from ptw.scenario.validation import is_table

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}


def json_schema(catalog: Catalog) -> Schema:
    maker, tables = _Maker(), catalog.tables()
    trial = maker.keys(TrialKeys) | {
        kind.table: _or_list(maker.named(kind.table, maker.parts(kind, parts, {})))
        for kind, parts in tables.items()
        if kind is not Rule
    }
    shared = {key: maker.named(f"trial.{key}", trial[key]) for key in OWN_KEYS}
    common = maker.keys(DesignKeys) | shared | {"name": {"type": "string"}}
    once = _Maker(sweeps=False)
    keys = trial | shared | {
        "format": {"const": FORMAT},
        "title": {"type": "string"},
        "design": _or_list(maker.named("design", maker.parts(Rule, tables[Rule], common))),
        "table": _or_list(once.of(Table)),
        "plan": once.of(PlanKeys),
        "data": _table({key: {} for key in DataKeys.known()}, []),  # a code may be of any kind
    }  # fmt: skip
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A scenario file of ptw",
        **_table(keys, ["design"]),
        "definitions": maker.definitions | once.definitions,
    }


class _Maker:
    def __init__(self, sweeps: bool = True) -> None:
        self._sweeps = sweeps
        self.definitions: dict[str, Schema] = {}

    def named(self, name: str, schema: Schema) -> Schema:
        """A reference, so that what many keys take is written once."""
        while self.definitions.setdefault(name, schema) != schema:
            name += "_"
        return {"$ref": f"#/definitions/{name}"}

    def parts(self, kind: type[Part], parts: Mapping[str, Any], common: Schema) -> Schema:
        """A table that offers the keys of all the parts, and is held to those of the chosen."""
        own = {name: self.keys(part.Keys) for name, part in parts.items()}
        keys = {key: [schema] for key, schema in common.items()}
        for key, schema in (item for some in own.values() for item in some.items()):
            keys.setdefault(key, []).append(schema)
        offered = {key: _any_of(schemas) for key, schemas in keys.items()}
        if kind.chooser:
            names = [{"const": n, "description": paragraphs(p)[0]} for n, p in parts.items()]
            offered[kind.chooser] = _or_list(self.named(f"{kind.table}.names", _any_of(names)))
        cases = []
        for place, (name, part) in enumerate(parts.items()):
            taken = {k: v for k, v in (common | own[name]).items() if k != kind.chooser}
            then = {
                "propertyNames": {"enum": [*taken, *filter(None, [kind.chooser])]},
                "properties": {k: v for k, v in taken.items() if v != offered[k]},
                "required": _required(part.Keys),
            }
            cases.append({"if": _chosen(kind, part, not place), "then": then})
        return _table(offered, [kind.chooser] * (kind is Rule)) | {"allOf": cases}

    def keys(self, model: type[Keys]) -> Schema:
        found: Schema = {}
        for key, field in model.known().items():
            schema = self._swept(self.of(field.annotation, field.metadata))
            found[key] = schema if "$ref" not in schema else {"allOf": [schema]}
            if field.description:
                found[key]["description"] = field.description
            if isinstance(field.default, int | float | str):
                found[key]["default"] = field.default
        return found

    def of(self, kind: Any, notes: Iterable[Any] = ()) -> Schema:
        """What a type takes. The `notes` are those of `Annotated`."""
        origin, inner = get_origin(kind), get_args(kind)
        notes = [n for note in notes for n in (getattr(note, "metadata", None) or [note])]
        if origin is Annotated:
            return self.of(inner[0], [*inner[1:], *notes])
        if origin in (Union, UnionType):
            return _any_of(self.of(one, notes) for one in inner if one is not NoneType)
        if origin is Literal:
            return {"enum": list(inner)}
        if origin is dict and inner:
            return {"type": "object", "additionalProperties": self._swept(self.of(inner[1]))}
        if origin in (tuple, list) and inner:
            item = _any_of(self.of(one) for one in inner if one is not Ellipsis)
            several = {"type": "array", "items": item, **_limits(notes, _LENGTHS)}
            return _any_of([several, item]) if OneOrEach in notes or "$ref" in item else several
        if is_table(kind):
            return self.named(kind.__name__, _table(self.keys(kind), _required(kind)))
        # A user's key of any other type is not checked.
        return {"type": _TYPES[kind], **_limits(notes, _BOUNDS)} if kind in _TYPES else {}

    def _swept(self, schema: Schema) -> Schema:
        tables = any("$ref" in one.get("items", ()) for one in schema.get("anyOf", ()))
        return _or_list(schema) if self._sweeps and not tables else schema


def _chosen(kind: type[Part], part: Any, by_default: bool) -> Schema:
    if issubclass(part, Outcome):
        return {"anyOf": [{"required": [key]} for key in part.chosen_by]}
    name = {"const": part.name}
    given = {kind.chooser: _any_of([name, {"type": "array", "contains": name}])}
    return {"properties": given, "required": [kind.chooser] * (kind is Rule or not by_default)}


def _limits(notes: list[Any], words: dict[str, str]) -> Schema:
    plain = (note for note in notes if not isinstance(note, FieldInfo))
    return {word: getattr(n, key) for n in plain for key, word in words.items() if hasattr(n, key)}


def _required(model: type[Keys]) -> list[str]:
    return [key for key, field in model.known().items() if field.is_required()]


def _table(keys: Schema, required: list[str]) -> Schema:
    closed = {"type": "object", "properties": keys, "additionalProperties": False}
    return closed | {"required": required}


def _or_list(schema: Schema) -> Schema:
    return _any_of([schema, {"type": "array", "items": schema, "minItems": 1}])


def _any_of(schemas: Iterable[Schema]) -> Schema:
    distinct: list[Schema] = []
    for schema in schemas:
        for one in schema["anyOf"] if schema.keys() == {"anyOf"} else [schema]:
            distinct += [one] * (one not in distinct)
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}
