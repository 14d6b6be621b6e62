"""The table of stopping rules. The first is meant where `[stopping]` names none."""

from ptw.stopping.contract import Stopping
from ptw.stopping.decisions import Decisions
from ptw.stopping.posterior import PosteriorStopping, Predictive
from ptw.stopping.spending import Spending
from ptw.stopping.sprt import Sprt
from ptw.stopping.urn import Urn

STOPPING: dict[str, type[Stopping]] = {
    rule.name: rule
    for rule in (
        Decisions,
        Spending,
        PosteriorStopping,
        Predictive,
        Urn,
        Sprt,
    )
}
