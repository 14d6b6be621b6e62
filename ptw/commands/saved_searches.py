"""The runs of an unfinished plan or search, saved so that the same command can go on."""

import hashlib
import json
import secrets
from contextlib import suppress
from functools import partial
from pathlib import Path

from ptw.commands.own_code import own_code
from ptw.keys import Keys
from ptw.scenario.study import Study
from ptw.storage.folder import JOURNAL
from ptw.storage.journal import Journal, saved_seed
from ptw.storage.notebook import Notebook


class SavedSearches:
    """This keeps a journal for each design, since several processes may be searching at once."""

    def __init__(self, folder: Path | None, study: Study, keys: Keys) -> None:
        self._folder = folder
        facts = [study.document, keys.model_dump(), *own_code(study.scenarios)]
        self._identity = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
        seed = self._saved_seed()
        #: Whether an unfinished plan of the same file left work here.
        self.begun = seed is not None
        if seed is None:
            seed = secrets.randbelow(10**9)
        #: The file's seed; or else the one that the unfinished plan drew, or a new one.
        self.seed: int = study.document.get("seed", seed)

    def notebook(self, number: int) -> Notebook:
        """Return the notebook of the design with this number. With no folder, it saves nothing."""
        if self._folder is None:
            return Notebook()
        file = self._folder / f"{JOURNAL}-{number}"
        return Notebook(partial(Journal, file, self._identity, self.seed))

    def discard(self) -> None:
        for file in self._journals():
            with suppress(OSError):
                file.unlink()

    def _saved_seed(self) -> int | None:
        for file in self._journals():
            if (seed := saved_seed(file, self._identity)) is not None:
                return seed
        return None

    def _journals(self) -> list[Path]:
        files = self._folder.glob(f"{JOURNAL}-*") if self._folder else ()
        return sorted(file for file in files if file.name.rpartition("-")[2].isdecimal())
