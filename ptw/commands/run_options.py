"""How a study is run, as opposed to what its scenario file says."""

from collections.abc import Callable
from dataclasses import dataclass

from ptw.commands.per_trial import PerTrial
from ptw.results.simulated import Machines, Progress


@dataclass(frozen=True)
class RunOptions:
    """These are the options of `ptw simulate` and `ptw exact`."""

    machines: Machines
    #: How `ptw exact` computes; None to simulate.
    method: str | None = None
    report: bool = False
    progress: Progress | None = None
    #: It is given each message that the user should see while waiting.
    announce: Callable[[str], None] = lambda message: None
    frontier: bool = False
    #: The largest Monte Carlo error allowed in a probability. Trials are added until it is met.
    precision: float | None = None
    per_trial: PerTrial = False
