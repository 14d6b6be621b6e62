"""The table of outcomes. The first is meant where the keys choose none."""

from ptw.outcomes.binary import Binary
from ptw.outcomes.contract import Outcome
from ptw.outcomes.normal import Normal
from ptw.outcomes.ordinal import Ordinal
from ptw.outcomes.survival import Survival

OUTCOMES: dict[str, type[Outcome]] = {
    outcome.name: outcome
    for outcome in (
        Binary,
        Normal,
        Survival,
        Ordinal,
    )
}
