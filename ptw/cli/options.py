"""Options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer


def _parse_count(text: str) -> int:
    """Read a whole number, which may be written as 1e6, 1_000_000 or 1,000,000."""
    digits = re.sub(r",(?=\d{3}(,|$))", "", str(text))
    try:
        return int(digits)
    except ValueError:
        if re.fullmatch(r"\d+(\.\d+)?([eE]\+?\d\d?)?", digits) and float(digits).is_integer():
            return int(float(digits))
    raise typer.BadParameter(f"{text!r} is not a whole number; write it as 100000 or 1e5")


def option(metavar: str, help: str, *flags: str) -> Any:
    """Declare an option whose help shows no default."""
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


def whole(help: str) -> Any:
    """Declare an option that takes a whole number."""
    return typer.Option(parser=_parse_count, metavar="N", help=help, show_default=False)


Replications = Annotated[int | None, whole("Trials for each scenario, in place of the file's.")]
Seed = Annotated[int | None, whole("The seed, in place of the file's.")]
Workers = Annotated[int | None, whole("Processes to use; all usable cores by default.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.")]
Resamples = Annotated[
    int | None, whole("Reruns for the randomization test, even if it could be exact.")
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A Python file to run, for your own rule or other part."
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Report = Annotated[bool, typer.Option("--report", help="Write report.html, with pictures, too.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The result folder; by default named after the file, in results/."
    ),
]
