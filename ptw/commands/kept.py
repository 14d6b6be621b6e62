"""The sums of a finished simulation, kept in its folder so that a longer run can add to them."""

import ast
import hashlib
import json
import sys
import sysconfig
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ptw.build import build
from ptw.catalog import fingerprint
from ptw.results.blocks import Block, block_size_of
from ptw.results.simulated import Tally, run_block
from ptw.scenario.study import Study
from ptw.storage import KEPT, ResultFolder
from ptw.storage.records import decode, encode

#: Keys of a file that no trial depends on; and the seed, whose place among the keys may vary.
_APART = ("title", "labels", "table", "plan", "replications", "seed")
#: Trials that show whether a user's part behaves as it did.
_PROBE = 100
_LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


class Kept:
    """For a study that has its seed."""

    def __init__(self, study: Study, folds: list[int], folder: ResultFolder) -> None:
        self._folder = folder
        keys = {key: value for key, value in study.document.items() if key not in _APART}
        sizes = study.document["replications"] if "replications" in study.swept else None
        facts = [build(), keys, study.document["seed"], sizes, folds, *_own_parts(study)]
        self._identity = hashlib.sha256(json.dumps(facts, default=str).encode()).digest()

    def read(self) -> tuple[int, list[Tally]]:
        """The replications of the folder's run and its tallies, if it differs in nothing else."""
        if self._folder.owns(KEPT):
            with suppress(Exception), (self._folder.path / KEPT).open("rb") as file:
                if file.read(len(self._identity)) == self._identity:
                    replications, tallies = decode(zlib.decompress(file.read()))
                    return replications, tallies
        return 0, []

    def file(self, replications: int, tallies: list[Tally]) -> dict[str, list[bytes]]:
        return {KEPT: [self._identity, zlib.compress(encode((replications, tallies)), 1)]}


def _own_parts(study: Study) -> Iterator[object]:
    """Their code and what it imports; and since they may read anything, what they do."""
    parts = dict.fromkeys(p for s in study.scenarios for p in s.parts if p.is_plugin())
    sources: dict[Path, str] = {}
    for part in parts:
        yield fingerprint(part)
        for base in part.__mro__:
            for code in filter(None, (getattr(m, "__code__", None) for m in vars(base).values())):
                _add_source(Path(code.co_filename), sources)
    yield sorted(sources.values())
    for scenario in {s.name: s for s in study.scenarios if parts.keys() & s.parts}.values():
        trials = range(min(_PROBE, block_size_of(scenario)))
        yield run_block(Block(scenario, trials)).moments


def _add_source(path: Path, sources: dict[Path, str]) -> None:
    """A file's checksum, and those of the files that it imports, short of installed libraries'."""
    if path in sources or path.is_relative_to(Path(__file__).parents[1]):
        return
    with suppress(OSError, SyntaxError, ValueError):
        text = path.read_bytes()
        sources[path] = hashlib.sha256(text).hexdigest()
        if any(path.is_relative_to(home) for home in _LIBRARIES):
            return
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names]
                if module := getattr(node, "module", None):
                    names = [module, *(f"{module}.{name}" for name in names)]
                for name in names:
                    if file := getattr(sys.modules.get(name), "__file__", None):
                        _add_source(Path(file), sources)
