"""Rules that give the treatment with the highest index."""

import numpy as np
from pydantic import Field

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import BetaPrior, NonNegative
from ptw.models.beta import BetaModel
from ptw.models.contract import Model
from ptw.models.prior import UNIFORM, PriorKeys
from ptw.rules.contract import Rule, Setting, Trials, best_of, evenly
from ptw.rules.gittins_index import gittins_indices

MOST_GITTINS_PATIENTS = 2000


class SharedPriorKeys(Rule.Keys):
    """These keys are for a rule that has one prior, since its tables serve every arm."""

    prior: BetaPrior | None = Field(
        None, description="a and b of the beta prior on every treatment; [1, 1] by default"
    )

    def betas(self, setting: Setting) -> tuple[float, ...]:
        """Return the prior's successes and failures. Under `risk`, the keys give them reversed."""
        a, b = self.prior or (1.0, 1.0)
        return (a, b) if setting.outcome.sign > 0 else (b, a)

    def beta_model(self, setting: Setting) -> Model:
        """Return the model that has this prior on every arm."""
        return BetaModel(PriorKeys.model_construct(prior=self.prior), setting.outcome, UNIFORM)

    def prior_words(self, setting: Setting) -> str:
        return self.beta_model(setting).words()


class Myopic(Rule):
    """Give the treatment with the highest posterior mean.

    This is best for the next patient alone, and puts no value on learning, so it can settle on
    a worse treatment for good. It randomizes only to split ties. Under a flat prior,
    patients are randomized equally until every open arm has an estimate.
    """

    name = "myopic"
    reads_enrolled = False
    by_counts = True
    source = "Berry and Fristedt (1985), Bandit Problems, Chapman and Hall"
    needs = ()
    takes_new_arms = True
    takes_model = True
    model: Model

    class Keys(PriorKeys):
        pass

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.model = setting.model_for(keys, UNIFORM)

    def idle_keys(self) -> dict[str, str]:
        return {"variance": "the posterior means do not depend on it"}

    def probabilities(self, trials: Trials) -> Floats:
        means = self.model.means_for_rule(trials)
        if trials.open is not None:
            means = np.where(trials.open, means, -np.inf)
        top = means.max(axis=0)
        beaten = means < top - 1e-14 * np.abs(top)  # none is, where a mean is NaN
        return evenly(~beaten)

    def words(self) -> str:
        return (
            "Each patient gets the arm with the best posterior mean, from "
            f"{self.model.words()}. Ties are split."
        )


class Gittins(Rule):
    """Give the treatment with the highest Gittins index.

    The index is the posterior mean plus the value of learning more about the treatment. The rule
    maximizes the expected successes in an endless trial in which each patient counts `discount`
    times as much as the one before, so it looks about 1 / (1 − discount) patients ahead. It uses
    the known responses, and randomizes only to split ties. The indices are computed to within
    0.00001, for at most 2,000 patients.
    """

    name = "gittins"
    by_counts = True
    source = (
        "Gittins (1979), Journal of the Royal Statistical Society B 41, 148–177; "
        "Villar, Bowden and Wason (2015), Statistical Science 30, 199–215"
    )
    binary_only = True
    takes_new_arms = True

    class Keys(SharedPriorKeys):
        discount: NonNegative = Field(
            0.99,
            le=0.999,
            description="The weight of each patient relative to the one before, at most 0.999",
        )

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.model = keys.beta_model(setting)
        if setting.patients > MOST_GITTINS_PATIENTS:
            raise BadKey(
                "patients",
                f"{self.name} has indices for at most {MOST_GITTINS_PATIENTS:,} patients, not "
                f"{setting.patients:,}; use fewer, or the rule thompson or myopic",
            )

    def probabilities(self, trials: Trials) -> Floats:
        responses = max(self.setting.patients, trials.enrolled)
        indices = gittins_indices(responses, self.keys.discount, *self.keys.betas(self.setting))
        found = indices.take(trials.responses * (responses + 1) + trials.total)
        if trials.open is not None:
            found = np.where(trials.open, found, 0.0)
        return best_of(found)

    def words(self) -> str:
        return (
            "Each patient gets the arm with the best Gittins index, with the discount "
            f"{self.keys.discount:g} and {self.keys.prior_words(self.setting)}. Ties are split."
        )
