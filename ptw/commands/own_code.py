"""Checksums of a user's own code, so that work saved before an edit to it is not reused."""

import ast
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ptw.catalog import fingerprint
from ptw.scenario.scenario import Scenario

_PTW = Path(__file__).parents[1]
_LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


def own_code(scenarios: Iterable[Scenario]) -> Iterator[object]:
    """Yield checksums of the user's own parts, and of the files that they import."""
    parts = dict.fromkeys(
        part for scenario in scenarios for part in scenario.parts if part.is_plugin()
    )
    checksums: dict[Path, str] = {}
    for part in parts:
        yield fingerprint(part)
        for path in _files_of_methods(part):
            _add_checksums(path, checksums)
    yield sorted(checksums.values())


def _files_of_methods(part: type) -> Iterator[Path]:
    for base in part.__mro__:
        for member in vars(base).values():
            if code := getattr(member, "__code__", None):
                yield Path(code.co_filename)


def _add_checksums(path: Path, checksums: dict[Path, str]) -> None:
    """Add a file's checksum, and follow its imports unless it is an installed library's."""
    if path in checksums or path.is_relative_to(_PTW):
        return
    with suppress(OSError, SyntaxError, ValueError):
        source = path.read_bytes()
        checksums[path] = hashlib.sha256(source).hexdigest()
        if any(path.is_relative_to(library) for library in _LIBRARIES):
            return
        for name in _imported_names(source):
            if file := getattr(sys.modules.get(name), "__file__", None):
                _add_checksums(Path(file), checksums)


def _imported_names(source: bytes) -> Iterator[str]:
    """Yield every imported name that may be a module's."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            yield from (alias.name for alias in node.names)
