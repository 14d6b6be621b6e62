"""The four tables of parts, with a user's own. Only an explicit argument loads code."""

import hashlib
import os
import runpy
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from ptw.analyses.contract import Test, TestKeys
from ptw.analyses.table import TESTS
from ptw.errors import BadKey, InputError, suggest
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.outcomes.table import OUTCOMES
from ptw.parts.part import Part, kind_of
from ptw.rules.contract import Rule
from ptw.rules.table import RULES
from ptw.stopping.contract import Stopping, StoppingKeys
from ptw.stopping.look import Action
from ptw.stopping.table import STOPPING

Plugin = type[Part] | str | os.PathLike[str]
Kind = TypeVar("Kind", bound=Part)

_TABLES: dict[type[Part], Any] = {Rule: RULES, Test: TESTS, Stopping: STOPPING, Outcome: OUTCOMES}
_BASE_KEYS: dict[type[Part], type] = {Test: TestKeys, Stopping: StoppingKeys, Outcome: ArmKeys}
_BASES = "ptw.Rule, ptw.Test, ptw.Stopping or ptw.Outcome"
_MODULE = "ptw_plugin"
#: What a rule's key cannot be called. A key that designs gain later yields to a rule's own.
_RESERVED = frozenset(
    {"scenario", "design", "name", "rule", "burn_in", "burn_in_rule", "cap", "floor"}
    | {"update_every", "patients", "replications", "seed", "treatments", "delay", "accrual"}
    | {"dropout", "horizon", "ties", "trend", "selection_bias", "covariate", "stopping", "analysis"}
)


class Catalog:
    def __init__(self, plugins: Plugin | Iterable[Plugin] = ()) -> None:
        """With the given classes, and those defined in the given files."""
        self._own: list[type[Part]] = []
        for plugin in [plugins] if isinstance(plugins, str | os.PathLike | type) else plugins:
            where = getattr(plugin, "__name__", None) or str(plugin)
            is_file = isinstance(plugin, str | os.PathLike)
            for part in _parts_in(Path(where)) if is_file else [plugin]:
                self._own.append(self._checked(part, where))

    def of(self, kind: type[Kind]) -> dict[str, type[Kind]]:
        return {**_TABLES[kind], **{p.name: p for p in self._own if issubclass(p, kind)}}

    def tables(self) -> dict[type[Part], dict[str, type[Part]]]:
        return {kind: self.of(kind) for kind in _TABLES}

    def find(self, kind: type[Kind], name: str, key: str) -> type[Kind]:
        """The part of that name, in any letter case."""
        known = self.of(kind)
        for part in known.values():
            if part.name.casefold() == name.strip().casefold():
                return part
        raise BadKey(
            key,
            f"no {kind.role} is called {name!r} (your own needs --plugin); {suggest(name, known)}",
        )

    def _checked(self, part: Any, where: str) -> type[Part]:
        if not (isinstance(part, type) and issubclass(part, Part) and kind_of(part) in _TABLES):
            raise InputError(f"{where}: not a rule; give a subclass of {_BASES}, or its file")
        for problem in self._problems(part):
            raise InputError(f"{where}: {problem}")
        return part

    def _problems(self, part: Any) -> Iterator[str]:
        kind, name, own = kind_of(part), getattr(part, "name", None), part.__name__
        known = self.of(kind)
        if not isinstance(name, str) or not name.strip():
            yield f'{own} has no name; add name = "my-{kind.role.split()[-1]}" to it'
        elif name.casefold() in map(str.casefold, known):
            yield f"another {kind.role} is already called {name!r}; give it another name"
        built_on_shipped = issubclass(part, tuple(_TABLES[kind].values()))
        if getattr(part, kind.required) is getattr(kind, kind.required) and not built_on_shipped:
            yield f"{own} has no {kind.required} method; add it"
        keys = part.Keys.model_fields.keys()
        if kind is not Rule and not issubclass(part.Keys, _BASE_KEYS[kind]):
            yield f"{own}.Keys is built on the keys of another kind of part; give it no base"
        if kind is Rule:
            for key in _RESERVED & keys:
                yield f"scenarios already have a key {key!r}; rename the rule's"
        if issubclass(part, Stopping) and not (part.actions or built_on_shipped):
            yield f'{own} does not say what it may do; add actions = ("success",), or the like'
        if issubclass(part, Stopping) and not set(part.actions) <= set(get_args(Action)):
            yield f"{own}.actions must be a tuple of {', '.join(get_args(Action))}"
        if issubclass(part, Outcome):
            taken = {key for other in self.of(Outcome).values() for key in other.chosen_by}
            if not part.chosen_by or not set(part.chosen_by) <= keys - taken:
                yield f'{own} needs a key that no other outcome has, as chosen_by = ("rate",)'


def _parts_in(path: Path) -> list[type[Part]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the Python file that defines your own part")
    try:
        found = runpy.run_path(str(path), run_name=_MODULE)
    except Exception as error:
        raise InputError(f"{path}: {_describe(error, str(path))}") from error
    parts = [
        value
        for name, value in found.items()
        if isinstance(value, type) and issubclass(value, Part) and not name.startswith("_")
        if value.__module__ == _MODULE
    ]
    if not parts:
        raise InputError(f"{path}: defines no rule or other part; write a subclass of {_BASES}")
    return list(dict.fromkeys(parts))


def _describe(error: Exception, filename: str) -> str:
    """An exception in a user's code, with the last line of their file that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == filename]
    return f"{lines[-1] if lines else ''}{type(error).__name__}: {error}"


@contextmanager
def blamed_on_plugins(parts: Iterable[type[Part]]) -> Iterator[None]:
    """An exception that passes through a user's part is their bad input, and says where."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        passed = {frame.filename for frame in traceback.extract_tb(error.__traceback__)}
        for part in parts:
            if part.is_plugin() and part.file() in passed:
                raise InputError(f"{part.file()}: {_describe(error, part.file())}") from error
        raise


def fingerprint(part: type[Part]) -> str:
    """Changes when a user's part does, so that saved work of its old self is not reused."""
    if not part.is_plugin():
        return part.name
    import cloudpickle

    path = Path(part.file())
    return hashlib.sha256(
        path.read_bytes() if path.is_file() else cloudpickle.dumps(part)
    ).hexdigest()
