"""Analyzing a real trial, with its report if one is wanted."""

from pathlib import Path

from ptw.analysis.findings import Findings
from ptw.analysis.request import Request
from ptw.analysis.run import analyze_trial
from ptw.errors import InputError
from ptw.report.files import report_files
from ptw.running import ResultFolder
from ptw.scenario.document import MANIFEST


def analyze_and_report(request: Request, place: Path | None) -> Findings:
    if place is None:
        return analyze_trial(request)
    from ptw.report import analysis_report

    with ResultFolder(place) as folder:
        if (place / MANIFEST).exists():
            raise InputError(f"{place}: holds a scenario's results; give --out another folder")
        found = analyze_trial(request)
        files = analysis_report(found)
        folder.publish(files, remove=report_files(place))
    return found
