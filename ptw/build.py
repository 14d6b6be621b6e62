"""What identifies the code that computed a result."""

import hashlib
import sys
from functools import cache
from pathlib import Path

from ptw.version import __version__


@cache
def build() -> str:
    """One line that differs whenever ptw, or a library behind its numbers, does."""
    from importlib.metadata import version

    package = Path(__file__).parent
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("[!.]*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return f"ptw {__version__} (source {digest.hexdigest()[:16]}, {python}, {libraries})"
