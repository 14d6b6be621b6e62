"""`ptw rules` and `ptw schema`: the commands that describe the parts and their keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, say_wrapped
from ptw.errors import InputError, suggest

if TYPE_CHECKING:
    from ptw.parts.part import Part


def schema(plugin: options.Plugins = None) -> None:
    """Print a JSON Schema of the scenario file, with which an editor completes and checks keys.

    \b
      ptw schema > ptw.schema.json
    Then begin each scenario file with the line
      #:schema ./ptw.schema.json
    """
    import json

    from ptw.catalog import Catalog
    from ptw.commands.json_schema import json_schema

    print(json.dumps(json_schema(Catalog(plugin or ())), indent=1))


def rules(
    name: Annotated[str | None, typer.Argument(help="The one to explain.")] = None,
    plugin: options.Plugins = None,
) -> None:
    """List the rules, tests, stopping rules, outcomes and models, or explain one."""
    from ptw.catalog import Catalog

    tables = Catalog(plugin or ()).tables()
    if name is None:
        _list_parts(tables)
        return
    matches = [
        (kind, part)
        for kind, parts in tables.items()
        for known, part in parts.items()
        if known.casefold() == name.strip().casefold()
    ]
    if not matches:
        names = [known for parts in tables.values() for known in parts]
        raise InputError(
            f"no rule or other part is called {name!r} (your own needs --plugin); "
            f"{suggest(name, names)}"
        )
    for index, (kind, part) in enumerate(matches):
        if index > 0:
            say("\n")
        _explain_part(kind, part)


def _list_parts(tables: Mapping[type[Part], Mapping[str, type[Part]]]) -> None:
    from ptw.parts.explain import paragraphs

    margin = max(len(name) for parts in tables.values() for name in parts) + 4
    for kind, parts in tables.items():
        how_chosen = f"{kind.chooser} = NAME" if kind.chooser else "chosen by their keys"
        say(f"{kind.role.capitalize()}s ({how_chosen}, under [{kind.table}])")
        for name, part in parts.items():
            say_wrapped(paragraphs(part)[0], f"  {name}".ljust(margin))
        say()
    say("For the keys and source of any: ptw rules NAME")


def _explain_part(kind: type[Part], part: type[Part]) -> None:
    from ptw.parts.arms import joined
    from ptw.parts.explain import key_rows, paragraphs
    from ptw.scenario.schema import DesignKeys

    say(f"{part.name} ({kind.role}, under [{kind.table}])")
    for paragraph in paragraphs(part):
        say()
        say_wrapped(paragraph)
    keys = [
        (f"{key} = {default}" if default else key, meaning)
        for key, default, meaning in key_rows(part)
    ]
    say("\nKeys and defaults:" if keys else "\nIt has no keys of its own.")
    margin = max((len(key) for key, _ in keys), default=0) + 4
    for key, meaning in keys:
        say_wrapped(meaning, f"  {key}".ljust(margin))
    if kind.table == "design":
        shared = sorted(DesignKeys.known().keys() - {kind.chooser, *part.Keys.known()})
        say_wrapped(f"Every design also takes {joined(shared)}.")
    needs = "; ".join(ability.value for ability in dict.fromkeys(part.always_needs()))
    for heading, text in (("Needs: ", needs), ("Source: ", part.source)):
        if text:
            say()
            say_wrapped(text, heading)
