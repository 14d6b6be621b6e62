"""Analyzing a real trial, with its report if one is wanted."""

import hashlib
import json
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ptw.commands.own_code import own_code
from ptw.commands.ownership import claim, listed_tables
from ptw.data.trial_data import TrialData
from ptw.errors import InputError, RunError
from ptw.parallel.sharing import Sharing
from ptw.real_trial.coded import CodedFindings
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request
from ptw.real_trial.run import analyze_trial
from ptw.reports.files import report_files
from ptw.scenario.document import read_document
from ptw.scenario.scenario import Scenario
from ptw.storage import Journal, ResultFolder
from ptw.storage.folder import JOURNAL
from ptw.storage.journal import saved_seed
from ptw.storage.notebook import Notebook

_JOURNAL = f"{JOURNAL}-analysis"


def analyze_and_report(
    request: Request,
    place: Path | None,
    sharing: Sharing | None = None,
    workplace: Path | None = None,
) -> Findings | CodedFindings:
    """Write the report in `place`, if given. Slow work is saved there, or else in `workplace`."""
    sharing = sharing or Sharing()
    sharing.machines.check()
    if place is None:
        with closing(_SavedAnalysis(request, sharing, workplace, held=False)) as saved:
            found = saved.analyze()
            saved.discard()
        return _to_show(found, request)
    from ptw.reports import analysis_report, coded_report

    with ResultFolder(place) as folder:
        if listed_tables(place) is not None:
            raise InputError(f"{place}: holds a scenario's results; give --out another folder")
        claim(folder, report=True)
        with closing(_SavedAnalysis(request, sharing, place, held=True)) as saved:
            found = saved.analyze()
            shown = _to_show(found, request)
            if isinstance(shown, CodedFindings):
                files = coded_report(shown)
            else:
                files = analysis_report(found, request)
            folder.publish(files, remove=report_files(place))
            saved.discard()
    return shown


def _to_show(found: Findings, request: Request) -> Findings | CodedFindings:
    return CodedFindings.of(found) if request.coded else found


class _SavedAnalysis:
    """This analysis saves its slow runs in a folder. A quick one never touches the folder."""

    def __init__(self, request: Request, sharing: Sharing, place: Path | None, held: bool) -> None:
        """If the folder is `held`, the caller has locked it."""
        self._request = request
        self._sharing = sharing
        self._place = place
        self._held = held
        self._cleanup = ExitStack()
        self._file: Path | None = None

    def analyze(self) -> Findings:
        request = self._request
        place = self._place
        if place and request.design and request.seed is None:
            with suppress(OSError):
                if (place / _JOURNAL).exists():  # the unfinished run may have drawn its seed
                    request = replace(request, seed=saved_seed(place / _JOURNAL, self._identity()))
        return analyze_trial(request, self._sharing_for)

    def _identity(self) -> str:
        """Return a digest of the request and the design, which saved work must match."""
        design = self._request.design
        facts = [repr(self._request), read_document(design).keys if design else None]
        return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()

    def _sharing_for(self, scenario: Scenario, data: TrialData) -> Sharing:
        notebook = Notebook(partial(self._open, scenario.seed))
        self._cleanup.callback(notebook.close)
        return replace(self._sharing, notebook=notebook, facts=partial(_facts, scenario, data))

    def _open(self, seed: int) -> Journal | None:
        """Open the journal, or return None if the work cannot be saved."""
        if self._place is None:
            return None
        try:
            if not self._held:
                self._cleanup.enter_context(ResultFolder(self._place))
        except (InputError, RunError) as error:  # the answer is printed, and needs no folder
            if self._sharing.announce:
                self._sharing.announce(f"The work is not being saved: {error}")
            return None
        self._file = self._place / _JOURNAL
        journal = Journal(self._file, self._identity(), seed)
        self._cleanup.callback(journal.close)
        return journal

    def discard(self) -> None:
        """Remove the saved work of a finished analysis, and a folder that held nothing else."""
        self.close()
        if self._file:
            with suppress(OSError):
                self._file.unlink(missing_ok=True)
                if not self._held:
                    self._file.parent.rmdir()

    def close(self) -> None:
        self._cleanup.close()


def _facts(scenario: Scenario, data: TrialData) -> object:
    """Give what a run depends on beside the request: the data as read, and the design's code."""
    columns = {
        name: hashlib.sha256(repr(value.tolist()).encode()).hexdigest()
        for name, value in vars(data).items()
        if isinstance(value, np.ndarray)
    }
    return [scenario.trial.model_dump_json(), data.names, columns, *own_code([scenario])]
