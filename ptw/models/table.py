"""The table of models, and the choice of one for an outcome."""

from ptw.models.beta import BetaModel
from ptw.models.contract import Model
from ptw.models.dirichlet import DirichletModel
from ptw.models.gamma import GammaModel
from ptw.models.normal import NormalModel
from ptw.models.prior import PriorKeys
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of

#: For each likelihood, the model with independent arms and a conjugate prior.
CONJUGATE: dict[Likelihood, type[Model]] = {
    model.likelihood: model for model in (BetaModel, NormalModel, DirichletModel, GammaModel)
}


def model_for(outcome: Outcome, keys: PriorKeys, default: float) -> Model:
    """Return the model that a part's keys choose, or raise `BadKey`.

    `default` is each parameter of a beta or Dirichlet prior that the keys leave out.
    """
    return CONJUGATE[likelihood_of(outcome)](keys, outcome, default)
