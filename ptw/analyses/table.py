"""The table of tests. The first is meant where `[analysis]` names none."""

from ptw.analyses.bayes import Bayes
from ptw.analyses.contract import Test
from ptw.analyses.fisher import Fisher
from ptw.analyses.log_rank import LogRank
from ptw.analyses.mann_whitney import MannWhitneyTest
from ptw.analyses.randomization import Randomization
from ptw.analyses.regression import Regression
from ptw.analyses.score import Score
from ptw.analyses.t import T
from ptw.analyses.wald import Wald

TESTS: dict[str, type[Test]] = {
    test.name: test
    for test in (
        Wald,
        T,
        Score,
        Fisher,
        MannWhitneyTest,
        LogRank,
        Regression,
        Bayes,
        Randomization,
    )
}
