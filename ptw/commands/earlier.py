"""What a user should know of the run that is already in a folder."""

from contextlib import suppress
from typing import NamedTuple

from ptw.errors import InputError
from ptw.scenario.document import MANIFEST, read_manifest
from ptw.scenario.study import Study
from ptw.storage import ResultFolder
from ptw.version import __version__


class EarlierRun(NamedTuple):
    """This is a finished simulation that a new one is about to replace."""

    folder: str
    trials: int
    version: str

    def warning(self, study: Study) -> str | None:
        """Say what is lost, if the study has fewer trials or cannot add to these."""
        trials = max(scenario.trial.replications for scenario in study.scenarios)
        if trials < self.trials:
            return (
                f"{self.folder}: this run of {trials:,} trials replaces a longer one, of "
                f"{self.trials:,}; to keep both, give each its own --out"
            )
        if trials > self.trials and self.version != __version__:
            return (
                f"{self.folder}: its {self.trials:,} trials are from ptw {self.version}, "
                "so this run starts afresh, and replaces them"
            )
        return None


def earlier_run(folder: ResultFolder) -> EarlierRun | None:
    """Return the folder's simulation, if its manifest tells of one. It may be of any scenario."""
    with suppress(InputError, KeyError, TypeError, ValueError):
        if (folder.path / MANIFEST).is_file():
            manifest = read_manifest(folder.path / MANIFEST)
            if manifest["command"] == "simulate":
                trials = max(int(scenario["replications"]) for scenario in manifest["resolved"])
                return EarlierRun(str(folder.path), trials, str(manifest["versions"]["ptw"]))
    return None
