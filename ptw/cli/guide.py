"""`ptw init` and `ptw rules`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, say_table, say_wrapped
from ptw.errors import InputError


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
    for line in text.splitlines():
        if line.startswith("#   ptw "):
            say(line.removeprefix("# "))


def rules(
    name: Annotated[str | None, typer.Argument(help="The rule to explain.")] = None,
    plugin: options.Plugins = None,
) -> None:
    """List the rules, or explain one."""
    from ptw.catalog import Catalog
    from ptw.parts.explain import key_rows, paragraphs, scope
    from ptw.rules.table import find_rule

    known = Catalog(plugin or ())
    if name is None:
        width = max(map(len, known)) + 2
        for rule in known.values():
            say_wrapped(paragraphs(rule)[0], rule.name.ljust(width))
        say("\nFor a rule's keys and source: ptw rules NAME")
        return
    rule = find_rule(name, known)
    say(f"{rule.name} ({scope(rule)})")
    for paragraph in paragraphs(rule):
        say()
        say_wrapped(paragraph)
    keys = [
        (f"{k} = {default}" if default else k, meaning) for k, default, meaning in key_rows(rule)
    ]
    say("\nKeys and defaults:" if keys else "\nIt has no keys of its own.")
    for key, meaning in keys:
        say_wrapped(meaning, f"  {key}".ljust(max(len(key) for key, _ in keys) + 4))
    say("Every design also takes burn_in, burn_in_rule, cap, floor and update_every.")
    if rule.source:
        say()
        say_wrapped(rule.source, "Source: ")
