"""A real trial's effects from the regression that its design tests by."""

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.parts.data import Data
from ptw.real_trial.findings import Findings


def add_regression_effects(found: Findings, test: Test, seen: Data) -> None:
    """Add each treatment's odds ratio, difference or hazard ratio, with Wald's limits."""
    from scipy.special import stdtrit

    def with_limits(data: Data) -> Floats:
        fit = test.fitted_effects(data)
        assert fit is not None
        reach = stdtrit(np.minimum(fit.degrees_of_freedom, 1e9), (1 + found.level) / 2)
        estimate = test.outcome.effect_sign * fit.estimate
        return np.asarray(
            estimate + np.array([0, -1, 1])[:, None, None] * reach * np.sqrt(fit.variance)
        )

    effects = test.each_comparison(seen, with_limits)[..., 0]
    name = "difference"
    if ratios := test.outcome.ratio_keys:
        name = ratios[0].replace("_", " ")
        effects = np.exp(effects)
    for arm, values in zip(found.treatments, effects.T, strict=True):
        found.add("regression_effect", arm, *values)
    pooled = ", with the treatments pooled" if test.pools_treatments else ""
    found.methods["regression_effect"] = f"{name} by {test.method_words()}{pooled}"
    found.labels["regression_effect"] = found.labels["ordinary_p_value"]
    if np.isnan(effects).any():
        found.notes.append(
            f"A dash stands where the regression has no finite {name}, as for an arm "
            "with no events, or one that no period links to the control."
        )
