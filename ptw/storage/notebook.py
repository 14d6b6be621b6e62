"""Saved work that is found by name, for jobs that are not one list of tasks."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ptw.storage.journal import Journal


class Notebook:
    """A notebook keeps the results of several lists of tasks in one journal, on a page for each.

    An entry of the journal holds a page's name, the number of that page's last results that the
    entry replaces, and the result.
    """

    def __init__(self, open_journal: Callable[[], Journal | None] | None = None) -> None:
        """The journal is opened when it is first needed. With none, nothing outlasts the run."""
        self._open_journal = open_journal
        self._opened = False
        self._journal: Journal | None = None
        self._pages: dict[str, list[Any]] = defaultdict(list)
        #: The name of the page to which each of the journal's entries belongs.
        self._entry_pages: list[str] = []

    def page(self, *facts: object) -> "NotebookPage":
        """Return the page for the work that these facts describe in full."""
        name = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
        return NotebookPage(self, name)

    def read(self, name: str) -> list[Any]:
        self._open()
        return list(self._pages.get(name, ()))

    def write(self, name: str, result: object, replacing: int) -> None:
        """Add a result to a page, in place of that page's last `replacing` results."""
        self._open()
        if not self._journal:
            return
        if replacing and self._entry_pages[-replacing:] == [name] * replacing:
            # The replaced results end the journal, so they can be cut from the file.
            self._journal.append((name, 0, result), replacing)
            del self._entry_pages[-replacing:]
        else:
            self._journal.append((name, replacing, result))
        self._remember(name, result, replacing)

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def _open(self) -> None:
        if self._opened:
            return
        self._opened = True
        self._journal = self._open_journal() if self._open_journal else None
        for name, replacing, result in self._journal or ():
            self._remember(name, result, replacing)

    def _remember(self, name: str, result: object, replacing: int) -> None:
        page = self._pages[name]
        page[len(page) - replacing :] = [result]
        self._entry_pages.append(name)


class NotebookPage:
    """A page holds the results of one list of tasks, in order. It has the methods of `Saved`."""

    def __init__(self, notebook: Notebook, name: str) -> None:
        self._notebook = notebook
        self._name = name

    def __iter__(self) -> Iterator[Any]:
        return iter(self._notebook.read(self._name))

    def append(self, result: object, replacing: int = 0) -> None:
        self._notebook.write(self._name, result, replacing)

    def set_aside(self, count: int) -> None:
        self._name += f" after {count}"
