"""Writing the report of a result folder that is already there."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ptw.catalog import Plugin
from ptw.commands.ownership import claim
from ptw.commands.read_run import checked_manifest, read_run
from ptw.errors import InputError
from ptw.reports import study_report
from ptw.reports.files import REPORT, report_files
from ptw.scenario.document import MANIFEST
from ptw.storage import ResultFolder
from ptw.version import __version__


def write_report(
    folder: Path, plugins: Iterable[Plugin] = (), warn: Callable[[str], None] = lambda text: None
) -> Path:
    """Write the report. Doubts about the folder go to `warn`, and among the page's cautions."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; give one that ptw simulate or ptw exact wrote")
    with ResultFolder(folder) as results:
        doubts = list(_doubts(results))
        for doubt in doubts:  # first, since an edit may be why the folder cannot be read
            warn(doubt)
        run = read_run(folder, plugins)
        run.study = replace(run.study, warnings=(*doubts, *run.study.warnings))
        claim(results, report=True)
        results.publish(study_report(run), remove=report_files(folder))
    return folder / REPORT


def _doubts(results: ResultFolder) -> Iterator[str]:
    """Yield the reasons why the folder's figures may not be those that its scenario gives."""
    manifest = checked_manifest(results.path)
    if results.changed(MANIFEST):
        yield (
            f"{MANIFEST} has been edited since the run, so the report may describe a design other "
            "than the one that gave its figures. Run the scenario again, into a new folder."
        )
    for name in filter(results.changed, map(str, manifest["files"])):
        yield (
            f"{name} has been edited since the run, so its figures may not be those that ptw "
            "computed. Run the scenario again, into a new folder."
        )
    if (version := manifest["versions"].get("ptw", __version__)) != __version__:
        yield (
            f"The figures are from ptw {version}, and this is ptw {__version__}. "
            "The manual's page on upgrading lists those that have been corrected."
        )
