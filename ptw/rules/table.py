"""The table of rules."""

from collections.abc import Mapping

from ptw.errors import BadKey, suggest
from ptw.rules.balance import Block, Complete, Efron, Minimization, Smith
from ptw.rules.bandits import Gittins, Myopic
from ptw.rules.contract import Rule
from ptw.rules.drop_the_loser import DropTheLoser
from ptw.rules.leaders import Leader, TwoStage
from ptw.rules.mann_whitney import MannWhitney
from ptw.rules.optimal import Optimal
from ptw.rules.targets import Dbcd, Erade
from ptw.rules.thompson import Thompson
from ptw.rules.urns import ModelI, ModelII, Rpw, Zelen

RULES: dict[str, type[Rule]] = {
    rule.name: rule
    for rule in (
        ModelI,
        ModelII,
        Zelen,
        Rpw,
        Complete,
        Block,
        Efron,
        Smith,
        Minimization,
        MannWhitney,
        Leader,
        TwoStage,
        Optimal,
        Myopic,
        Gittins,
        Thompson,
        Dbcd,
        Erade,
        DropTheLoser,
    )
}


def find_rule(name: str, rules: Mapping[str, type[Rule]], key: str = "rule") -> type[Rule]:
    """The rule of that name, in any letter case."""
    for known, rule in rules.items():
        if known.casefold() == name.strip().casefold():
            return rule
    raise BadKey(
        key, f"no rule is called {name!r} (your own needs --plugin); {suggest(name, rules)}"
    )
