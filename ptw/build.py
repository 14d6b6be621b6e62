"""Identifying the code that computed a result."""

import hashlib
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

from ptw.version import __version__


def library_versions() -> dict[str, str]:
    return {name: import_module(name).__version__ for name in ("numpy", "numba", "scipy")}


@cache
def build() -> str:
    """Return a line of text that changes whenever ptw or one of its numerical libraries does."""
    package = Path(__file__).parent
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        source = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + b"\0" + source + b"\0")
    libraries = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"ptw {__version__} (source {digest.hexdigest()[:16]}, {python}, {libraries})"
