"""The prior of an analysis, and the keys that set it."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from ptw import keys
from ptw.errors import BadKey
from ptw.keys import Prior
from ptw.outcomes.contract import Outcome

#: Each parameter of a default beta or Dirichlet prior: a rule's, and a test's or a decision's.
UNIFORM = 1.0
JEFFREYS = 0.5


class PriorKeys(keys.Keys):
    """These are the keys of any part that uses a posterior."""

    prior: Prior | None = Field(
        None, description="The prior's parameters, for all treatments or in a table by name"
    )
    variance: Literal["pooled", "separate"] | None = Field(
        None, description="For a normal posterior: pooled over the arms (the default), or separate"
    )


@dataclass(frozen=True)
class AnalysisPrior:
    """An analysis assumes this before it sees any data. A `DesignPrior` draws the truth instead."""

    #: Each arm's parameters, on the scale of the file. A normal model's flat prior has none.
    parameters: tuple[tuple[float, ...], ...] = ()
    #: Whether a normal model estimates each arm's variance from that arm alone.
    separate_variances: bool = False


def conjugate_prior(
    keys: PriorKeys, outcome: Outcome, default: tuple[float, ...], form: str
) -> AnalysisPrior:
    """Read each arm's parameters, which must be as many as in `default`.

    `form` tells a user who gave another number what to give.
    """
    if keys.variance is not None:
        raise BadKey("variance", f"is for a normal posterior, not {outcome.name}; remove it")
    given = keys.prior if isinstance(keys.prior, dict) else [keys.prior or default]
    by_arm = outcome.arms.each("prior", given, default)
    for parameters in by_arm:
        if len(parameters) != len(default):
            raise BadKey("prior", f"has {len(parameters)} values; give {form}")
    return AnalysisPrior(by_arm)
