"""`ptw init`, which writes a scenario file to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ptw.cli.terminal import say, say_table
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
    if not list_examples:
        _write_example(example, out, force=force)
    elif example or out or force:
        raise InputError("--list: only lists the examples; give it alone")
    else:
        _list_examples()


def _list_examples() -> None:
    import tomli

    from ptw.examples import examples

    rows = [("example", "title")]
    for name, path in examples().items():
        rows.append((name, tomli.loads(path.read_text("utf-8"))["title"]))
    say_table(rows)


def _write_example(example: str | None, out: Path | None, *, force: bool) -> None:
    """Write an example's scenario, with any files that it needs beside it."""
    from ptw.examples import example_files
    from ptw.storage import write_file

    scenario, *companions = example_files(example or "starter")
    target = _target(out, default_name=scenario.name if example else "scenario.toml")
    sources = {target: scenario} | {target.with_name(file.name): file for file in companions}
    for path in sources:
        if path.exists() and not force:
            raise InputError(f"{path}: already exists; give --out another name, or add --force")

    # The scenario's comments suggest commands, which must name the file that is written.
    quoted_target = shlex.quote(str(target))
    text = scenario.read_text("utf-8").replace(scenario.name, quoted_target)
    text = text.replace(f"results/{scenario.stem}", f"results/{target.stem}")
    for path, source in sources.items():
        write_file(path, text.encode() if path == target else source.read_bytes())

    say(f"Wrote {', '.join(map(str, sources))}. Next:")
    say(f"  ptw explain {quoted_target}")
    for line in text.splitlines():
        if line.startswith("#   ptw "):
            say(line.removeprefix("# "))


def _target(out: Path | None, default_name: str) -> Path:
    if out is None:
        return Path(default_name)
    return out / default_name if out.is_dir() else out
