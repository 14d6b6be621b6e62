"""The study that a file's sweeps expand to, and how it shows their values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Labels, WideTableKeys


@dataclass(frozen=True)
class Study:
    """A study is a scenario file with its sweeps multiplied out."""

    #: What errors call it: the file's path.
    source: str
    #: The stem of the file's name.
    name: str
    title: str
    #: The file as parsed, with the command line's overrides.
    document: dict[str, Any]
    scenarios: tuple[Scenario, ...]
    #: The results columns of the swept keys, other than `patients`.
    swept: tuple[str, ...]
    tables: tuple[WideTableKeys, ...]
    #: Warnings about keys that run, but may not mean what their author thinks.
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels.model_construct)
    #: Those of `swept` that belong to the named truths, or are parameters of true values alone.
    truth_columns: tuple[str, ...] = ()

    @property
    def key_columns(self) -> tuple[str, ...]:
        return ("scenario", "design", "patients", *self.swept)

    @cached_property
    def shown(self) -> dict[str, list[str]]:
        """For each key column, every scenario's value as it stands in results."""
        return {key: [show(s.value(key)) for s in self.scenarios] for key in self.key_columns}

    def key_values(self, scenario: Scenario) -> list[Any]:
        """Return a scenario's key columns for a data frame: numbers as numbers, lists as text."""
        values = map(scenario.value, self.key_columns)
        return [show(value) if isinstance(value, list | dict) else value for value in values]


def show(value: Any) -> str:
    """Return a value as it stands in results: 0.6/0.8 for a list, 1 for 1.0, blank for none."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list | tuple):
        return "/".join(map(show, value))
    if isinstance(value, dict):
        return " ".join(f"{key}={show(part)}" for key, part in value.items())
    return str(value)
