"""A result folder, held by one run at a time."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import takewhile
from pathlib import Path
from typing import Self

from ptw.errors import InputError
from ptw.storage import lock, publishing
from ptw.storage.files import saving, write_error
from ptw.storage.journal import Journal, saved_seed
from ptw.storage.ledger import checksum, read_ledger
from ptw.storage.scratch import Scratch

JOURNAL = ".ptw-journal"


class ResultFolder:
    """Entering this context creates and locks the folder, or refuses it before any work is done."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._journal: Journal | None = None
        self._adopted: dict[str, str] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        try:
            with ExitStack() as cleanup:
                self._create(cleanup)
                lock.hold(self.path, cleanup)
                publishing.settle(self.path)
                (self.path / publishing.STAGING).mkdir()  # proves that it can be written
                (self.path / publishing.STAGING).rmdir()
                self._cleanup = cleanup.pop_all()
        except OSError as error:
            raise write_error(self.path, error) from None
        return self

    def __exit__(self, *exception: object) -> None:
        with self._cleanup:
            self._close_journal()
            with suppress(OSError):  # already reported, and tried again at the next entry
                publishing.settle(self.path)

    @property
    def unfinished(self) -> bool:
        """Say whether a run has begun here, and has not yet published its results."""
        return self._journal is not None

    def unfinished_seed(self, identity: str) -> int | None:
        """Return the seed of an unfinished run with this identity, if there is one."""
        return saved_seed(self.path / JOURNAL, identity)

    def journal(self, identity: str, *, seed: int | None = None) -> Journal:
        """Open the work that this build of ptw has saved for this identity and seed."""
        self._close_journal()
        self._journal = Journal(self.path / JOURNAL, identity, seed)
        return self._journal

    def scratch(self) -> Scratch:
        """Return a scratch file that lasts as long as the folder is held."""
        return self._cleanup.enter_context(closing(Scratch(self.path)))

    def adopt(self, names: Iterable[str]) -> None:
        """Take these files as ptw's own, unless the folder has a ledger to say which are."""
        if read_ledger(self.path) is None:
            self._adopted = {name: found for name in names if (found := checksum(self.path / name))}

    def owns(self, name: str) -> bool:
        """Say whether this file is just as ptw wrote it."""
        # Where case is ignored, A.csv is the a.csv of the ledger.
        checksums = {
            recorded
            for listed_name, recorded in self._ledger().items()
            if listed_name.casefold() == name.casefold()
        }
        return bool(checksums) and checksum(self.path / name) in checksums

    def changed(self, name: str) -> bool:
        """Say whether ptw wrote this file, and it has been edited since."""
        return name in self._ledger() and (self.path / name).exists() and not self.owns(name)

    def claim(self, names: Iterable[str]) -> None:
        """Refuse unless each name is free, or holds a file just as ptw wrote it."""
        ledger = self._ledger()
        for name in names:
            publishing.check_target(self.path, name)
            taken = name != publishing.KEPT and os.path.lexists(self.path / name)
            if taken and not self.owns(name):
                cause = "has changed since ptw wrote it" if name in ledger else "is not ptw's own"
                raise InputError(
                    f"{self.path / name}: {cause}, and is in the way; "
                    "move or delete it, or choose another folder"
                )

    def publish(
        self, files: Mapping[str, bytes | Iterable[bytes]], *, remove: Iterable[str] = ()
    ) -> None:
        """Replace the results with `files`, and delete those named in `remove` that are ptw's."""
        with saving(self.path):
            self.claim(files)  # again, since a file may have appeared during the run
            stale = sorted(set(remove) - set(files))
            to_delete = [name for name in stale if self.owns(name)]
            unchanged = {
                name: recorded
                for name, recorded in self._ledger().items()
                if name not in stale and os.path.lexists(self.path / name)
            }
            publishing.stage(self.path, files, to_delete, unchanged)
            publishing.settle(self.path)
            if self._journal:
                self._close_journal()
                (self.path / JOURNAL).unlink(missing_ok=True)

    def _ledger(self) -> dict[str, str]:
        return read_ledger(self.path) or self._adopted

    def _close_journal(self) -> None:
        if self._journal:
            self._journal.close()
            self._journal = None

    def _create(self, cleanup: ExitStack) -> None:
        """Create the folder and its parents. On `cleanup`, remove those that are still empty."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file, not a folder; choose another folder")
        missing = takewhile(lambda path: not path.exists(), [self.path, *self.path.parents])
        for folder in reversed(list(missing)):
            cleanup.callback(_remove_if_empty, folder)
        self.path.mkdir(parents=True, exist_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
