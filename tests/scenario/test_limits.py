"""Every limit that a key states is held, and only a key with a default may be left out."""

import ast
import inspect
import math
import textwrap
from typing import Annotated, get_args, get_origin

import pytest
from pydantic import Field, ValidationError
from pydantic.fields import FieldInfo
from support import scenario

import ptw
from ptw.catalog import Catalog
from ptw.commands.studies import open_study
from ptw.data.keys import DataKeys
from ptw.keys import Keys, Probability
from ptw.planning.keys import PlanKeys
from ptw.scenario.schema import DesignKeys, Labels, TrialKeys, WideTableKeys
from ptw.scenario.validation import is_table, parts

#: For each kind of limit: pydantic's name for its breach, and the side on which values breach it.
NUMBERS = {
    "ge": ("greater_than_equal", -1),
    "gt": ("greater_than", -1),
    "le": ("less_than_equal", 1),
    "lt": ("less_than", 1),
}
LENGTHS = {"min_length": ("too_short", -1), "max_length": ("too_long", 1)}
BREACHES = {name for name, _ in (NUMBERS | LENGTHS).values()} | {"value_error"}


def every_table():
    tables = Catalog(()).tables().values()
    found = [part.Keys for table in tables for part in table.values()]
    found += [TrialKeys, DesignKeys, Labels, WideTableKeys, PlanKeys, DataKeys]
    for model in found:  # it grows, by the tables inside these
        inside = (part for field in model.known().values() for part in parts(field.annotation))
        found += [part for part in dict.fromkeys(filter(is_table, inside)) if part not in found]
    return list(dict.fromkeys(found))


def flat(notes):
    return [n for note in notes for n in (note.metadata if isinstance(note, FieldInfo) else [note])]


def stated(notes, kinds):
    return [(kind, getattr(note, kind)) for note in notes for kind in kinds if hasattr(note, kind)]


def least_length(notes):
    return max((bound for _, bound in stated(notes, ["min_length"])), default=1)


def beyond(kind, notes):
    """Yield a value just past each limit, at any depth of the type."""
    origin, inner, notes = get_origin(kind), get_args(kind), flat(notes)
    if origin is Annotated:
        yield from beyond(inner[0], [*inner[1:], *notes])
    elif kind in (int, float):
        for name, bound in stated(notes, NUMBERS):
            side = NUMBERS[name][1]
            past = bound + side if kind is int else math.nextafter(bound, side * math.inf)
            yield kind(bound if name in ("gt", "lt") else past)
    elif origin is tuple:
        yield from ([value] * least_length(notes) for value in beyond(inner[0], []))
        for name, bound in stated(notes, LENGTHS):
            if bound < 1000:
                yield [sample(inner[0])] * (bound + LENGTHS[name][1])
    elif origin is dict:
        yield from ({"t2": value} for value in beyond(inner[1], []))
    else:
        yield from (value for one in inner for value in beyond(one, notes))


def sample(kind):
    """Give a value of this type that is within its limits."""
    kinds = parts(kind)
    if table := next(filter(is_table, kinds), None):
        return {k: sample(f.annotation) for k, f in table.known().items() if f.is_required()}
    if any(get_origin(one) is tuple for one in kinds):
        return [0.5, 0.5] if float in kinds else ["a", "b"]
    words = [one for one in kinds if isinstance(one, str)]
    return words[0] if words else 0.5 if float in kinds else 2 if int in kinds else "a"


@pytest.mark.parametrize("model", every_table(), ids=lambda model: model.__qualname__)
def test_a_value_just_past_a_stated_limit_is_refused(model):
    for key, field in model.known().items():
        for value in beyond(field.annotation, field.metadata):
            with pytest.raises(ValidationError) as refused:
                model.model_validate({key: value})
            errors = [error for error in refused.value.errors() if error["loc"][:1] == (key,)]
            assert BREACHES & {error["type"] for error in errors}, (key, value)


def test_the_limits_are_found_at_every_depth():
    values = {
        (model.__qualname__, key): list(beyond(field.annotation, field.metadata))
        for model in every_table()
        for key, field in model.known().items()
    }
    assert 0 in values["TrialKeys", "patients"] and {"t2": 1.0} in values["Loss", "share"]
    assert [0.5] in values["EarlyKeys", "prior"] and sum(map(len, values.values())) > 400


def declared(model):
    """Yield each key that the class itself declares, and whether its source gives a default."""
    (source,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    for line in source.body:
        if isinstance(line, ast.AnnAssign) and line.target.id in model.model_fields:
            value = line.value
            if isinstance(value, ast.Call) and getattr(value.func, "id", "") == "Field":
                named = {keyword.arg for keyword in value.keywords}
                yield line.target.id, bool(value.args or named & {"default", "default_factory"})
            else:
                yield line.target.id, value is not None


def test_no_key_takes_its_default_from_another():
    models = {base for model in every_table() for base in model.__mro__ if issubclass(base, Keys)}
    for model in models:
        for key, has_default in declared(model):
            assert model.model_fields[key].is_required() != has_default, (model, key)


def test_a_loss_to_follow_up_needs_its_time():
    keys = scenario("block", 30, None, treatments={"median": [4, 5]}, follow_up=2)
    with pytest.raises(ptw.InputError, match=r"dropout\.by: missing"):
        open_study(keys | {"dropout": {"share": 0.25}})


@pytest.mark.parametrize("rule", ["gittins", "forward-gittins"])
@pytest.mark.parametrize("discount", [0.9995, 1, 3])
def test_a_discount_past_its_own_limit_is_refused(rule, discount):
    with pytest.raises(ptw.InputError, match=r"design\.discount: .* at most 0\.999"):
        open_study(scenario(rule, design={"discount": discount}))


@pytest.mark.parametrize(("value", "breach"), [(0.95, "less than"), (-0.1, "greater than")])
def test_a_key_is_held_to_both_its_own_limit_and_its_types(value, breach):
    class Own(Keys):
        share: Probability = Field(0.5, ge=-1, le=0.9)

    assert Own(share=0.9).share == 0.9
    with pytest.raises(ValidationError, match=breach):
        Own(share=value)
