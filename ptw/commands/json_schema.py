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
from ptw.outcomes.contract import Outcome
from ptw.parts.explain import paragraphs
from ptw.parts.part import Part
from ptw.planning.keys import PlanKeys
from ptw.rules.contract import Rule
from ptw.scenario.document import FORMAT
from ptw.scenario.load import OPTIONAL_KEYS, OWN_KEYS
from ptw.scenario.schema import DesignKeys, Labels, TrialKeys, WideTableKeys
from ptw.scenario.validation import is_table

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_FALSE = {"type": "boolean", "not": {"const": True}}
_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}


def json_schema(catalog: Catalog) -> Schema:
    maker, tables = _Maker(), catalog.tables()
    trial = maker.keys(TrialKeys) | {
        kind.table: _or_list(maker.table(kind.table, maker.parts(kind, parts, {})))
        for kind, parts in tables.items()
        if kind is not Rule
    }
    trial |= {key: _any_of([trial[key], _FALSE]) for key in OPTIONAL_KEYS}
    shared = {key: maker.named(f"trial.{key}", trial[key]) for key in OWN_KEYS}
    common = maker.keys(DesignKeys) | shared | {"name": {"type": "string"}}
    once = _Maker(sweeps=False)
    keys = trial | shared | {
        "format": {"const": FORMAT},
        "title": {"type": "string"},
        "design": _or_list(maker.table("design", maker.parts(Rule, tables[Rule], common))),
        "table": _or_list(once.of(WideTableKeys)),
        "labels": once.of(Labels),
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

    def table(self, name: str, schema: Schema) -> Schema:
        """A reference with its type outside, so that `_any_of` can join it to other types."""
        inside = {key: value for key, value in schema.items() if key != "type"}
        return {"type": "object", "allOf": [self.named(name, inside)]}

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
            held: Schema = {k: v if v != offered[k] else {} for k, v in taken.items()}
            then = _table(held | {k: {} for k in [kind.chooser] if k}, _required(part.Keys))
            del then["type"]
            cases.append({"if": _chosen(kind, part, not place), "then": then})
        always = {"if": {"type": "object"}, "then": {"allOf": cases}}
        return _table(offered, [kind.chooser] * (kind is Rule)) | always

    def keys(self, model: type[Keys]) -> Schema:
        found: Schema = {}
        for key, field in model.known().items():
            found[key] = self._swept(self.of(field.annotation, field.metadata))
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
            return _any_of([several, item]) if OneOrEach in notes or "allOf" in item else several
        if is_table(kind):
            return self.table(kind.__name__, _table(self.keys(kind), _required(kind)))
        # A user's key of any other type is not checked.
        return {"type": _TYPES[kind], **_limits(notes, _BOUNDS)} if kind in _TYPES else {}

    def _swept(self, schema: Schema) -> Schema:
        tables = any("allOf" in one.get("items", ()) for one in schema.get("anyOf", [schema]))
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
    if len(distinct) == 1:
        return distinct[0]
    kinds = [one.get("type") for one in distinct]
    types = [t for kind in kinds for t in (kind if isinstance(kind, list) else [kind])]
    if None in types or len(set(types)) < len(types) or {"integer", "number"} <= set(types):
        return {"anyOf": distinct}
    # A keyword binds only values of its own type, so one schema can hold them all.
    return {key: value for one in distinct for key, value in one.items()} | {"type": types}
