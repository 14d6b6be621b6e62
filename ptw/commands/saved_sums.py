"""The sums of a finished simulation, saved in its folder so that a longer run can add to them.

The file holds a checksum of the study, a checksum of how the user's own parts behave, and the
compressed sums. They are used only if both checksums match.
"""

import hashlib
import json
import zlib
from contextlib import suppress
from functools import cached_property

from ptw.build import build
from ptw.commands.own_code import own_code
from ptw.results.simulated import Machines, Tally, simulate_scenarios
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import KEPT, ResultFolder
from ptw.storage.records import decode, encode

#: No trial depends on these keys of a file.
_IGNORED_KEYS = ("title", "labels", "table", "plan", "optimize", "replications")
#: This many trials show whether a user's part behaves as it did.
_PROBE_TRIALS = 100


class SavedSums:
    """This reads and writes the sums in one folder, for a study that has its seed."""

    def __init__(
        self, study: Study, folds: list[int], folder: ResultFolder, machines: Machines
    ) -> None:
        self._study = study
        self._folder = folder
        self._machines = machines
        keys = {key: value for key, value in study.document.items() if key not in _IGNORED_KEYS}
        seed = keys.pop("seed")  # its place among the keys may vary
        swept_trials = study.document["replications"] if "replications" in study.swept else None
        facts = [build(), keys, seed, swept_trials, folds, *own_code(study.scenarios)]
        self._identity = _checksum(facts)

    def read(self) -> tuple[int, list[Tally]]:
        """Return the replications and tallies of the folder's run, if only its length differs."""
        if self._folder.owns(KEPT):
            with suppress(Exception), (self._folder.path / KEPT).open("rb") as file:
                same_study = file.read(len(self._identity)) == self._identity
                if same_study and file.read(len(self._behavior)) == self._behavior:
                    replications, tallies = decode(zlib.decompress(file.read()))
                    return replications, tallies
        return 0, []

    def file(self, replications: int, tallies: list[Tally]) -> dict[str, list[bytes]]:
        """Return the file to publish: its name, and its contents in chunks."""
        sums = zlib.compress(encode((replications, tallies)), 1)
        return {KEPT: [self._identity, self._behavior, sums]}

    @cached_property
    def _behavior(self) -> bytes:
        """Return a checksum of a few trials with the user's own parts, which may read anything."""
        with_own_parts = {
            scenario.name: scenario
            for scenario in self._study.scenarios
            if any(part.is_plugin() for part in scenario.parts)
        }
        probes = [changed(one, replications=_PROBE_TRIALS) for one in with_own_parts.values()]
        answers = simulate_scenarios(probes, self._machines) if probes else []
        return _checksum([answer.figures for answer in answers])


def _checksum(facts: object) -> bytes:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).digest()
