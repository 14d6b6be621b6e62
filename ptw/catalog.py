"""Finding rules, tests, stopping rules, outcomes and models by name, whether ptw's or a user's own.

A user's code is loaded only from a file that the user names in an argument.
"""

import hashlib
import os
import runpy
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from ptw.analyses.contract import Test
from ptw.analyses.keys import TestKeys
from ptw.analyses.table import TESTS
from ptw.errors import BadKey, InputError, suggest
from ptw.models.arms.contract import ArmModel
from ptw.models.arms.table import ARM_MODELS
from ptw.models.keys import ModelKeys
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
AnyPart = TypeVar("AnyPart", bound=Part)

_TABLES: dict[type[Part], Any] = {
    Rule: RULES,
    Test: TESTS,
    Stopping: STOPPING,
    Outcome: OUTCOMES,
    ArmModel: ARM_MODELS,
}
_BASE_KEYS: dict[type[Part], type] = {
    Test: TestKeys,
    Stopping: StoppingKeys,
    Outcome: ArmKeys,
    ArmModel: ModelKeys,
}
_BASE_NAMES = "ptw.Rule, ptw.Test, ptw.Stopping, ptw.Outcome or ptw.ArmModel"
_PLUGIN_MODULE = "ptw_plugin"
#: A user's rule may not have a key with one of these names. The list is closed: if designs gain
#: a key later, a rule's own key of that name takes precedence.
_RESERVED_KEYS = frozenset(
    {"scenario", "design", "name", "rule", "burn_in", "burn_in_rule", "cap", "floor"}
    | {"update_every", "patients", "replications", "seed", "treatments", "delay", "accrual"}
    | {"dropout", "horizon", "ties", "trend", "selection_bias", "covariate", "stopping", "analysis"}
)


class Catalog:
    """The catalog holds the parts that ship with ptw, and those of the user's plugins."""

    def __init__(self, plugins: Plugin | Iterable[Plugin] = ()) -> None:
        """Add each plugin, which is a class, or a Python file that defines some."""
        self._user_parts: list[type[Part]] = []
        if isinstance(plugins, str | os.PathLike | type):
            plugins = [plugins]
        for plugin in plugins:
            source = getattr(plugin, "__name__", None) or str(plugin)
            is_file = isinstance(plugin, str | os.PathLike)
            parts: list[Any] = _parts_in(Path(source)) if is_file else [plugin]
            for part in parts:
                self._check(part, source)
                self._user_parts.append(part)

    def of(self, kind: type[AnyPart]) -> dict[str, type[AnyPart]]:
        """Return all the parts of one kind, by name."""
        user_parts = {part.name: part for part in self._user_parts if issubclass(part, kind)}
        return {**_TABLES[kind], **user_parts}

    def tables(self) -> dict[type[Part], dict[str, type[Part]]]:
        return {kind: self.of(kind) for kind in _TABLES}

    def find(self, kind: type[AnyPart], name: str, key: str) -> type[AnyPart]:
        """Return the part of that name, in any letter case. An error names the `key`."""
        known = self.of(kind)
        for part in known.values():
            if part.name.casefold() == name.strip().casefold():
                return part
        raise BadKey(
            key,
            f"no {kind.role} is called {name!r} (your own needs --plugin); {suggest(name, known)}",
        )

    def _check(self, part: Any, source: str) -> None:
        if not (isinstance(part, type) and issubclass(part, Part) and kind_of(part) in _TABLES):
            raise InputError(f"{source}: not a rule; give a subclass of {_BASE_NAMES}, or its file")
        if problem := next(self._problems(part), None):
            raise InputError(f"{source}: {problem}")

    def _problems(self, part: Any) -> Iterator[str]:
        """Yield whatever is wrong with a user's class, with the fix."""
        kind = kind_of(part)
        name = getattr(part, "name", None)
        class_name = part.__name__
        if not isinstance(name, str) or not name.strip():
            yield f'{class_name} has no name; add name = "my-{kind.role.split()[-1]}" to it'
        elif name.casefold() in map(str.casefold, self.of(kind)):
            yield f"another {kind.role} is already called {name!r}; give it another name"
        extends_shipped_part = issubclass(part, tuple(_TABLES[kind].values()))
        lacks_method = getattr(part, kind.required) is getattr(kind, kind.required)
        if lacks_method and not extends_shipped_part:
            yield f"{class_name} has no {kind.required} method; add it"
        keys = part.Keys.model_fields.keys()
        if kind is not Rule and not issubclass(part.Keys, _BASE_KEYS[kind]):
            yield f"{class_name}.Keys is built on the keys of another kind of part; give it no base"
        if kind is Rule:
            for key in _RESERVED_KEYS & keys:
                yield f"scenarios already have a key {key!r}; rename the rule's"
        if issubclass(part, Stopping) and not (part.actions or extends_shipped_part):
            yield (
                f'{class_name} does not say what it may do; add actions = ("success",), or the like'
            )
        if issubclass(part, Stopping) and not set(part.actions) <= set(get_args(Action)):
            yield f"{class_name}.actions must be a tuple of {', '.join(get_args(Action))}"
        if issubclass(part, Outcome):
            taken = {key for other in self.of(Outcome).values() for key in other.chosen_by}
            if not part.chosen_by or not set(part.chosen_by) <= keys - taken:
                yield (
                    f'{class_name} needs a key that no other outcome has, as chosen_by = ("rate",)'
                )


def _parts_in(path: Path) -> list[type[Part]]:
    """Run a user's file, and return the public subclasses of `Part` that it defines."""
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the Python file that defines your own part")
    try:
        found = runpy.run_path(str(path), run_name=_PLUGIN_MODULE)
    except Exception as error:
        raise InputError(f"{path}: {_describe(error, str(path))}") from error
    parts = [
        value
        for name, value in found.items()
        if isinstance(value, type) and issubclass(value, Part) and not name.startswith("_")
        if value.__module__ == _PLUGIN_MODULE
    ]
    if not parts:
        raise InputError(
            f"{path}: defines no rule or other part; write a subclass of {_BASE_NAMES}"
        )
    return list(dict.fromkeys(parts))


def _describe(error: Exception, filename: str) -> str:
    """Describe an exception, with the last line of the user's file that its traceback passes."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    description = f"{type(error).__name__}: {error}"
    return f"line {lines[-1]}: {description}" if lines else description


@contextmanager
def blamed_on_plugins(parts: Iterable[type[Part]]) -> Iterator[None]:
    """Report an exception that passes through a user's part as bad input, with its line."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        files_passed = {frame.filename for frame in traceback.extract_tb(error.__traceback__)}
        for part in parts:
            if part.is_plugin() and part.file() in files_passed:
                raise InputError(f"{part.file()}: {_describe(error, part.file())}") from error
        raise


def fingerprint(part: type[Part]) -> str:
    """Return a text that changes when a user's part is edited, so that old work is not reused."""
    if not part.is_plugin():
        return part.name
    import cloudpickle

    path = Path(part.file())
    source = path.read_bytes() if path.is_file() else cloudpickle.dumps(part)
    return hashlib.sha256(source).hexdigest()
