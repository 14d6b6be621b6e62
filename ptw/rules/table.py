"""The table of rules."""

from ptw.rules.balance import Complete
from ptw.rules.bandits import Gittins, Myopic
from ptw.rules.biased_coins import Efron, Minimization, Smith
from ptw.rules.block import Block
from ptw.rules.contract import Rule
from ptw.rules.drop_the_loser import DropTheLoser
from ptw.rules.forward_gittins import ForwardGittins
from ptw.rules.leaders import Leader, TwoStage
from ptw.rules.mann_whitney import MannWhitneyRule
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
        MannWhitneyRule,
        Leader,
        TwoStage,
        Optimal,
        Myopic,
        Gittins,
        ForwardGittins,
        Thompson,
        Dbcd,
        Erade,
        DropTheLoser,
    )
}
