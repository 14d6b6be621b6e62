"""`ptw init`, `ptw explain`, `ptw rules` and `ptw schema`."""

import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, say_table, say_wrapped, warn
from ptw.errors import InputError, suggest

if TYPE_CHECKING:
    from ptw.parts.part import Part


def init(
    example: Annotated[str | None, typer.Argument(help="A shipped example; see --list.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write; scenario.toml by default."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    list_examples: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented starter scenario, or a shipped example."""
    import tomli

    from ptw.examples import example_files, examples
    from ptw.storage import write_file

    if list_examples:
        if example or out or force:
            raise InputError("--list: only lists the examples; give it alone")
        titles = {
            n: tomli.loads(path.read_text("utf-8"))["title"] for n, path in examples().items()
        }
        say_table([("example", "title"), *titles.items()])
        return
    scenario, *others = example_files(example or "starter")
    name = scenario.name if example else "scenario.toml"
    target = out / name if out and out.is_dir() else out or Path(name)
    files = {target: scenario} | {target.with_name(other.name): other for other in others}
    for path in files:
        if path.exists() and not force:
            raise InputError(f"{path}: already exists; give --out another name, or add --force")
    text = scenario.read_text("utf-8").replace(scenario.name, shlex.quote(str(target)))
    text = text.replace(f"results/{scenario.stem}", f"results/{target.stem}")
    for path, source in files.items():
        write_file(path, text.encode() if path == target else source.read_bytes())
    say(f"Wrote {', '.join(map(str, files))}. Next:")
    say(f"  ptw explain {shlex.quote(str(target))}")
    for line in text.splitlines():
        if line.startswith("#   ptw "):
            say(line.removeprefix("# "))


def explain(
    file: Annotated[Path, typer.Argument(help="A scenario file, or a run's manifest.")],
    plugin: options.Plugins = None,
) -> None:
    """Say a design in plain words, to check against its protocol. Nothing is run."""
    from ptw.commands.feasible import check_feasible
    from ptw.commands.studies import open_study
    from ptw.report.priors import prior_lines
    from ptw.report.sequences import grouped
    from ptw.report.text import listed
    from ptw.report.words import decision_topics, design_topics, trial_topics

    study = open_study(file, plugin or ())
    check_feasible(study)
    designs = design_topics(study)
    alike = grouped(designs, lambda name: tuple(designs[name]))
    whose = {said: " in " + listed(f"“{n}”" for n in names) for said, names in alike.items()}
    topics = [
        *trial_topics(study).items(),
        *(("Allocation" + whose[said] * (len(alike) > 1), list(said)) for said in alike),
        *decision_topics(study).items(),
    ]
    topics += [("Default priors", lines)] if (lines := prior_lines(study)) else []
    say(study.title)
    margin = max(len(topic) for topic, _ in topics if len(topic) < 18) + 2
    for topic, lines in topics:
        say("\n" + topic if len(topic) >= margin else "")
        for place, line in enumerate(lines):
            heading = topic if place == 0 and len(topic) < margin else ""
            _, lead, text = re.split(r"^( *(?:\d+\. |Either: |Or: )?)", line, maxsplit=1)
            say_wrapped(text, heading.ljust(margin) + lead)
    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")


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
    """List the rules, tests, stopping rules and outcomes, or explain one."""
    from ptw.catalog import Catalog
    from ptw.parts.explain import paragraphs

    tables = Catalog(plugin or ()).tables()
    names = [known for parts in tables.values() for known in parts]
    if name is None:
        for kind, parts in tables.items():
            how = f"{kind.chooser} = NAME" if kind.chooser else "chosen by their keys"
            say(f"{kind.role.capitalize()}s ({how}, under [{kind.table}])")
            for known, part in parts.items():
                say_wrapped(paragraphs(part)[0], f"  {known}".ljust(max(map(len, names)) + 4))
            say()
        say("For the keys and source of any: ptw rules NAME")
        return
    found = [
        (kind, part)
        for kind, parts in tables.items()
        for known, part in parts.items()
        if known.casefold() == name.strip().casefold()
    ]
    if not found:
        raise InputError(
            f"no rule or other part is called {name!r} (your own needs --plugin); "
            f"{suggest(name, names)}"
        )
    for place, (kind, part) in enumerate(found):
        if place:
            say("\n")
        _explain_part(kind, part)


def _explain_part(kind: "type[Part]", part: "type[Part]") -> None:
    from ptw.parts.arms import joined
    from ptw.parts.explain import key_rows, paragraphs
    from ptw.scenario.schema import DesignKeys

    say(f"{part.name} ({kind.role}, under [{kind.table}])")
    for paragraph in paragraphs(part):
        say()
        say_wrapped(paragraph)
    keys = [(f"{k} = {default}" if default else k, text) for k, default, text in key_rows(part)]
    say("\nKeys and defaults:" if keys else "\nIt has no keys of its own.")
    for key, meaning in keys:
        say_wrapped(meaning, f"  {key}".ljust(max(len(key) for key, _ in keys) + 4))
    if kind.table == "design":
        shared = sorted(DesignKeys.known().keys() - {kind.chooser, *part.Keys.known()})
        say_wrapped(f"Every design also takes {joined(shared)}.")
    needs = "; ".join(ability.value for ability in dict.fromkeys(part.always_needs()))
    for heading, text in (("Needs: ", needs), ("Source: ", part.source)):
        if text:
            say()
            say_wrapped(text, heading)
