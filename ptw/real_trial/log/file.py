"""Reading and writing the log's file. It is replaced whole, and a user's comments are kept."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomli

from ptw.errors import BadKey, InputError, in_file
from ptw.real_trial.log.keys import FORMAT, LoggedLookKeys, LogKeys
from ptw.scenario.validation import validate
from ptw.storage.files import write_error, write_file
from ptw.storage.lock import hold_file

_HEADER = f"""\
# The looks that this trial has held. ptw takes them as they stand, and keeps your comments.
# It shows the results by arm, so keep it from those who must stay blind.
format = {FORMAT}
"""
_MOST_BYTES = 64 * 2**20


class LogFile:
    """A log file is changed in memory, and then saved in one step."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved = self._read()
        self.exists = self._saved is not None
        try:
            self._text = (self._saved or b"").decode("utf-8-sig")
        except UnicodeDecodeError:
            raise InputError(f"{path}: is not UTF-8 text; check --log, or save it so") from None
        self.looks = self._parsed(self._text)
        self._changed = False

    def _read(self) -> bytes | None:
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.path}: is not a plain file; give --log a file's name")
            if self.path.stat().st_size > _MOST_BYTES:
                raise InputError(f"{self.path}: is too large to be a log; check --log")
            return self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be read ({error.strerror}); check --log"
            ) from None

    def _parsed(self, text: str) -> tuple[LoggedLookKeys, ...]:
        try:
            keys = tomli.loads(text)
        except (tomli.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{self.path}: is not TOML ({error}); mend it, or check --log"
            ) from None
        version = keys.get("format")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{self.path}: is a log of format {version}, and this ptw reads up to {FORMAT}; "
                "upgrade ptw"
            )
        with in_file(str(self.path)):
            looks = validate(LogKeys, keys).look
            for number, (look, following) in enumerate(pairwise(looks), 1):
                if look.final:
                    raise BadKey(f"look.{number}.final", "is not the last look; remove it")
                if following.patients < look.patients:
                    raise BadKey(
                        f"look.{number + 1}.patients",
                        "is less than at the look before; list the looks in order",
                    )
        return looks

    def add(self, keys: Mapping[str, Any]) -> None:
        """Add a look after the others."""
        import tomlkit

        table = tomlkit.table()
        for key, value in keys.items():
            table[key] = _laid_out(key, value)
        looks = tomlkit.aot()
        looks.append(table)
        entry = tomlkit.dumps({"look": looks})
        if "\r\n" in self._text:
            entry = entry.replace("\n", "\r\n")
        if "look" in tomli.loads(self._text):
            self._document()
        self._become(f"{self._text.rstrip(' ') or _HEADER}{self._line_end()}{entry}")

    def _line_end(self) -> str:
        return "\r\n" if "\r\n" in self._text else "\n"

    def amend(self, keys: Mapping[str, Any]) -> None:
        """Set these keys of the latest look."""
        document = self._document()
        latest = document["look"][-1]
        for key, value in keys.items():
            latest[key] = _inline(value)
        self._become(document.as_string())

    def _document(self) -> Any:
        import tomlkit

        document = tomlkit.parse(self._text)
        if isinstance(document["look"], tomlkit.items.Array):
            raise InputError(
                f"{self.path}: look: cannot be added to; write each as a [[look]] table"
            )
        return document

    def _become(self, text: str) -> None:
        self.looks = self._parsed(text)
        self._text = text
        self._changed = True

    def save(self) -> None:
        """Replace the file, if anything was added to it."""
        if not self._changed:
            return
        if self._read() != self._saved:  # an editor heeds no lock
            raise InputError(f"{self.path}: was edited during this run; run the command again")
        write_file(self.path, self._text.encode(errors="replace"))


@contextmanager
def opened_log(path: Path, to_write: bool) -> Iterator[LogFile]:
    """Yield the log. One that is opened to write keeps other writers out meanwhile."""
    with ExitStack() as cleanup:
        if to_write:
            if path.is_file() and not os.access(path, os.W_OK):
                raise InputError(f"{path}: is read-only; allow writing to add to it")
            try:
                hold_file(path, cleanup)
            except OSError as error:
                raise write_error(path, error) from None
        yield LogFile(path)


def _laid_out(key: str, value: Any) -> Any:
    """Return a look's value as TOML: on one line, but for its quantities and its design."""
    if key == "quantity":
        return [{name: _inline(part) for name, part in one.items()} for one in value]
    if key == "design":
        return {name: _inline(part) for name, part in value.items()}
    return _inline(value)


def _inline(value: Any) -> Any:
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(part) for key, part in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_inline(part) for part in value)
        return array
    return value
