"""Analyzing a real trial, with its report if one is wanted."""

from pathlib import Path

from ptw.commands.ownership import claim, listed_tables
from ptw.errors import InputError
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request
from ptw.real_trial.run import analyze_trial
from ptw.report.files import report_files
from ptw.storage import ResultFolder


def analyze_and_report(request: Request, place: Path | None) -> Findings:
    if place is None:
        return analyze_trial(request)
    from ptw.report import analysis_report

    with ResultFolder(place) as folder:
        if listed_tables(place) is not None:
            raise InputError(f"{place}: holds a scenario's results; give --out another folder")
        claim(folder, report=True)
        found = analyze_trial(request)
        files = analysis_report(found, request)
        folder.publish(files, remove=report_files(place))
    return found
