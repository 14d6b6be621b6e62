"""A user's own rules. Only an explicit argument loads code: a scenario file never does."""

import hashlib
import os
import runpy
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ptw.errors import InputError
from ptw.keys import Keys
from ptw.rules.contract import Rule
from ptw.rules.table import RULES
from ptw.scenario.schema import DesignKeys, TrialKeys

Plugin = type[Rule] | str | os.PathLike[str]

_MODULE = "ptw_plugin"


def with_plugins(plugins: Plugin | Iterable[Plugin] = ()) -> dict[str, type[Rule]]:
    """The table of rules, with the given classes and those defined in the given files."""
    rules = dict(RULES)
    for plugin in [plugins] if isinstance(plugins, str | os.PathLike | type) else plugins:
        where = getattr(plugin, "__name__", None) or str(plugin)
        is_file = isinstance(plugin, str | os.PathLike)
        for rule in _rules_in(Path(where)) if is_file else [plugin]:
            if not (isinstance(rule, type) and issubclass(rule, Rule)):
                raise InputError(f"{where}: not a rule; give a subclass of ptw.Rule, or its file")
            _check(rule, rules, where)
            rules[rule.name] = rule
    return rules


def _check(rule: type[Rule], rules: dict[str, type[Rule]], where: str) -> None:
    name = getattr(rule, "name", None)
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'{where}: {rule.__name__} has no name; add name = "my-rule" to it')
    if name.casefold() in map(str.casefold, rules):
        raise InputError(f"{where}: a rule is already called {name!r}; give it another name")
    if rule.probabilities is Rule.probabilities:
        raise InputError(f"{where}: {rule.__name__} has no probabilities(self, trials); add it")
    if not issubclass(rule.Keys, Keys):
        raise InputError(f"{where}: {rule.__name__}.Keys must be a subclass of ptw.Rule.Keys")
    reserved = {*DesignKeys.model_fields, *TrialKeys.model_fields, "scenario", "design"}
    for key in reserved & rule.Keys.model_fields.keys():
        raise InputError(f"{where}: scenarios already have a key {key!r}; rename the rule's")


def _rules_in(path: Path) -> list[type[Rule]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the Python file that defines the rule")
    try:
        found = runpy.run_path(str(path), run_name=_MODULE)
    except Exception as error:
        raise InputError(f"{path}: {_describe(error, str(path))}") from error
    rules = [
        value
        for name, value in found.items()
        if isinstance(value, type) and issubclass(value, Rule) and not name.startswith("_")
        if value.__module__ == _MODULE
    ]
    if not rules:
        raise InputError(f"{path}: defines no rule; write a subclass of ptw.Rule in it")
    return list(dict.fromkeys(rules))


def _describe(error: Exception, filename: str) -> str:
    """An exception in a user's code, with the last line of their file that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == filename]
    return f"{lines[-1] if lines else ''}{type(error).__name__}: {error}"


@contextmanager
def blamed_on_plugin(rule: type[Rule]) -> Iterator[None]:
    """An exception that passes through a user's rule is their bad input, and says where."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        if not rule.is_plugin() or rule.file() not in (frame.filename for frame in frames):
            raise
        raise InputError(f"{rule.file()}: {_describe(error, rule.file())}") from error


def fingerprint(rule: type[Rule]) -> str:
    """Changes when a user's rule does, so that saved work of its old self is not reused."""
    if not rule.is_plugin():
        return rule.name
    import cloudpickle

    path = Path(rule.file())
    return hashlib.sha256(
        path.read_bytes() if path.is_file() else cloudpickle.dumps(rule)
    ).hexdigest()
