"""The sums of a finished simulation, kept in its folder so that a longer run can add to them."""

import ast
import hashlib
import json
import sys
import sysconfig
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from ptw.build import build
from ptw.catalog import fingerprint
from ptw.results.simulated import Machines, Tally, simulate_scenarios
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import KEPT, ResultFolder
from ptw.storage.records import decode, encode

#: Keys of a file that no trial depends on; and the seed, whose place among the keys may vary.
_APART = ("title", "labels", "table", "plan", "replications", "seed")
#: Trials that show whether a user's part behaves as it did.
_PROBE = 100
_LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


class Kept:
    """For a study that has its seed."""

    def __init__(
        self, study: Study, folds: list[int], folder: ResultFolder, machines: Machines
    ) -> None:
        self._study, self._folder, self._machines = study, folder, machines
        keys = {key: value for key, value in study.document.items() if key not in _APART}
        sizes = study.document["replications"] if "replications" in study.swept else None
        facts = [build(), keys, study.document["seed"], sizes, folds, *own_code(study.scenarios)]
        self._identity = _digest(facts)

    @cached_property
    def _conduct(self) -> bytes:
        """What the user's own parts do, since they may read anything. It takes trials to tell."""
        own = {s.name: s for s in self._study.scenarios if any(p.is_plugin() for p in s.parts)}
        probes = [changed(scenario, replications=_PROBE) for scenario in own.values()]
        answers = simulate_scenarios(probes, self._machines) if probes else []
        return _digest([answer.figures for answer in answers])

    def read(self) -> tuple[int, list[Tally]]:
        """The replications of the folder's run and its tallies, if it differs in nothing else."""
        if self._folder.owns(KEPT):
            with suppress(Exception), (self._folder.path / KEPT).open("rb") as file:
                same = file.read(len(self._identity)) == self._identity
                if same and file.read(len(self._conduct)) == self._conduct:
                    replications, tallies = decode(zlib.decompress(file.read()))
                    return replications, tallies
        return 0, []

    def file(self, replications: int, tallies: list[Tally]) -> dict[str, list[bytes]]:
        sums = zlib.compress(encode((replications, tallies)), 1)
        return {KEPT: [self._identity, self._conduct, sums]}


def _digest(facts: object) -> bytes:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).digest()


def own_code(scenarios: Iterable[Scenario]) -> Iterator[object]:
    """Yield checksums of the user's own parts, and of what they import."""
    parts = dict.fromkeys(p for s in scenarios for p in s.parts if p.is_plugin())
    sources: dict[Path, str] = {}
    for part in parts:
        yield fingerprint(part)
        for base in part.__mro__:
            for code in filter(None, (getattr(m, "__code__", None) for m in vars(base).values())):
                _add_source(Path(code.co_filename), sources)
    yield sorted(sources.values())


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
