"""Which files of a folder a command will write, and which of them are ptw's to replace."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ptw.errors import InputError
from ptw.reports.files import PICTURES, REPORT, report_files
from ptw.results.names import SUMMARY
from ptw.scenario.document import MANIFEST, read_manifest
from ptw.storage import ResultFolder

#: How the first release, which kept no checksums, began each of its files.
_OPENINGS = {
    SUMMARY: rb"scenario,design,patients,(.*,)?metric,treatment,estimate,mcse\n",
    "recurrence.csv": rb"scenario,design,patients,(.*,)?step,treatment,estimate\n",
    "distribution.csv": rb"scenario,design,patients,(.*,)?count,treatment,probability\n",
    "plan.csv": rb"design,reached,patients,patients_mcse,.*,worst_null,method\n",
    "planned.toml": rb"# Written by `ptw plan`\. ",
    REPORT: rb'(?s)<!DOCTYPE html>\n.*</h1>\n<p class="notice">Made by ptw, ',
}
_PICTURE_OPENING = rb'<svg xmlns:xlink=.*\n<defs>\n<style type="text/css">\*\{stroke-linejoin'


def claim(folder: ResultFolder, names: Iterable[str] = (), *, report: bool = False) -> None:
    """Refuse, before any work, if writing these files or a report would replace a user's own."""
    folder.adopt(_written_by_first_release(folder.path))
    folder.claim(names)
    if report:  # its pictures are not known yet, so any may be replaced, and their folder is needed
        folder.claim([*report_files(folder.path), f"{PICTURES}any.svg"])


def listed_tables(folder: Path) -> list[str] | None:
    """Return the CSV files that the folder's manifest lists; None if it has none of ptw's."""
    with suppress(InputError):
        if (folder / MANIFEST).is_file():
            match read_manifest(folder / MANIFEST):
                case {"versions": {"ptw": str()}, "files": list(listed)}:
                    return [name for name in map(str, listed) if _is_table_name(name)]
    return None


def _is_table_name(name: str) -> bool:
    """Say whether a name is that of a CSV file, and leads into no other folder."""
    return name.endswith(".csv") and Path(name).name == name


def _written_by_first_release(folder: Path) -> Iterator[str]:
    """Yield the files that begin as the first release began them."""
    for name in ("plan.csv", "planned.toml", *report_files(folder)):
        if _has_our_opening(folder, name):
            yield name
    if (tables := listed_tables(folder)) is not None:
        yield MANIFEST
        for name in tables:  # a wide table can begin with anything, so the summary vouches for it
            if _has_our_opening(folder, name if name in _OPENINGS else SUMMARY):
                yield name


def _has_our_opening(folder: Path, name: str) -> bool:
    opening = _OPENINGS.get(name, _PICTURE_OPENING)
    with suppress(OSError):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                return bool(re.match(opening, file.read(2**16)))
    return False
