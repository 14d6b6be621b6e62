"""What `--coded` shows of a trial: no arm's name, patients or outcomes, and no advice."""

import re
from dataclasses import dataclass, replace
from typing import Any

from ptw.real_trial.estimates import EstimateRow
from ptw.real_trial.findings import Findings
from ptw.real_trial.progress import TrialProgress, progress_of
from ptw.real_trial.section import Section

CODED = (
    "This account is coded, for those who must stay blind. It counts all the arms together, and "
    "leaves out their names, their outcomes, their allocation and the advice."
)


@dataclass(frozen=True)
class CodedFindings:
    """These hold only what may be shown, so that no way of printing them can show more."""

    progress: TrialProgress
    deviations: int
    warnings: list[str]

    @staticmethod
    def of(found: Findings) -> "CodedFindings":
        progress = progress_of(found)
        levels = (level for domain in found.domains for level in domain.levels)
        names = "|".join(map(re.escape, (*found.names, *levels)))
        if re.search(rf"(?<![^\W_])(?:{names})(?![^\W_])", progress.title, re.IGNORECASE):
            progress = replace(progress, title="The trial")
        warnings = []
        if found.warnings:
            warnings.append("Some warnings may tell of the arms; to see them, leave out --coded.")
        return CodedFindings(progress, len(found.deviations), warnings)

    def sections(self) -> list[Section]:
        progress = self.progress
        as_of = [f"The data are as of {progress.as_of}."] if progress.as_of else []
        looks = [
            f"{look.name}{f', {look.when}' if look.when else ''}: {look.words}."
            for look in progress.looks
        ]
        return [
            Section(progress.title, [], [*as_of, CODED]),
            Section("Accrual", progress.table(), progress.lines()),
            Section("Looks", [], looks or ["No look has been held yet."]),
            Section("Deviations", [], [f"Deviations from the design: {self.deviations:,}."]),
        ]

    def table(self) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
        counts = dict(self.progress.counts)
        for look in self.progress.looks:
            counts |= {f"look.{look.number}.{name}": count for name, count in look.counts.items()}
        counts["deviations"] = self.deviations
        return EstimateRow._fields, [EstimateRow(name, "", count) for name, count in counts.items()]

    def facts(self) -> dict[str, Any]:
        return {"notes": [CODED], "warnings": self.warnings}
