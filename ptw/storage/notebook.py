"""Saved work that is found by name, for jobs that are not one list of tasks."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ptw.storage.journal import Journal


class Notebook:
    """A journal whose results each belong to a page."""

    def __init__(self, open_journal: Callable[[], Journal | None] | None = None) -> None:
        """The journal is opened when it is first needed. With none, nothing outlasts the run."""
        self._open_journal = open_journal
        self._opened = False
        self._journal: Journal | None = None
        self._pages: dict[str, list[Any]] = defaultdict(list)
        #: The page of each of the journal's results.
        self._names: list[str] = []

    def page(self, *facts: object) -> "Page":
        """Give the page for the work that these facts describe in full."""
        name = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
        return Page(self, name)

    def read(self, name: str) -> list[Any]:
        if not self._opened:
            self._opened = True
            self._journal = self._open_journal() if self._open_journal else None
            for page, replacing, result in self._journal or ():
                self._note(page, result, replacing)
        return list(self._pages.get(name, ()))

    def write(self, name: str, result: object, replacing: int) -> None:
        self.read(name)
        if not self._journal:
            return
        if replacing and self._names[-replacing:] == [name] * replacing:
            self._journal.append((name, 0, result), replacing)
            del self._names[-replacing:]
        else:
            self._journal.append((name, replacing, result))
        self._note(name, result, replacing)

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _note(self, name: str, result: object, replacing: int) -> None:
        page = self._pages[name]
        page[len(page) - replacing :] = [result]
        self._names.append(name)


class Page:
    """The results of one list of tasks, in order, as `journal.Saved` describes them."""

    def __init__(self, notebook: Notebook, name: str) -> None:
        self._notebook, self._name = notebook, name

    def __iter__(self) -> Iterator[Any]:
        return iter(self._notebook.read(self._name))

    def append(self, result: object, replacing: int = 0) -> None:
        self._notebook.write(self._name, result, replacing)

    def set_aside(self, count: int) -> None:
        self._name += f" after {count}"
