"""The metrics that hold a trial's estimates and limits against the truth."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.engines.platform import ArmWindows
from ptw.engines.trial_results import TrialResults
from ptw.numerics.scales import Scale
from ptw.outcomes.margin import effects_on
from ptw.parts.comparisons import Comparisons
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.results.estimands import LIMITS, has_limits, withheld
from ptw.scenario.scenario import Scenario
from ptw.world.population import Population

#: It takes a metric, its value in each trial, its kind and its treatment, as `Metrics.add` does.
AddMetric = Callable[[str, Array, str, str], None]


class EstimateMetrics:
    """This class computes the bias and the error of each estimate, and the coverage of limits."""

    def __init__(
        self, scenario: Scenario, results: TrialResults, data: Data, add: AddMetric
    ) -> None:
        self._scenario = scenario
        self._outcome = scenario.outcome
        self._results = results
        self._data = data
        self._add = add

    @cached_property
    def _contrasts(self) -> Comparisons:
        """The effects that are estimated. With no control, they are against the first arm."""
        if self._scenario.treatments.control is None:
            return Comparisons.against(self._scenario.treatments, 0)
        return self._scenario.comparisons

    def add_all(self, given_means: Floats, enrolled: Array) -> None:
        """Add the metrics, given the true means of the file or the prior, and the patients."""
        scenario = self._scenario
        if self._results.windows:
            effects, errors = self._effects_while_open(self._results.windows, given_means)
        else:
            truth = Population(scenario).truth(given_means, enrolled)
            effects = self._outcome.effects(truth)
            errors = self._outcome.errors(self._data, truth)
        # An outcome estimates either each arm's mean or each effect.
        names = scenario.names if len(errors) == scenario.arms else self._contrasts.names
        self._add_unless_withheld("bias", names, errors)
        self._add_unless_withheld("rmse", names, errors**2, "root")
        for name, responses in zip(scenario.names, self._results.counts.responses, strict=True):
            self._add("no_response", responses == 0, "mean", name)
        wanted = any(("coverage", name) not in self._withheld for name in self._contrasts.names)
        if (test := scenario.own_test) and has_limits(test) and wanted:
            self._add_limits(test, effects, given_means)

    def _effects_while_open(self, windows: ArmWindows, means: Floats) -> tuple[Floats, Floats]:
        """Return each true effect among those who came while its arm was open, and its error."""
        effects = np.zeros((len(self._contrasts), self._data.size))
        errors = np.empty(effects.shape)
        for row, comparison in enumerate(self._contrasts):
            truth = self._truth_while_open(windows, means, comparison.treatment)
            effects[row] += self._outcome.effects(truth)[row]
            errors[row] = against(self._data, partial(self._outcome.contrasts, truth=truth))[row]
        return effects, errors

    def _truth_while_open(self, windows: ArmWindows, means: Floats, arm: int) -> Floats:
        """Return (arms, size): the true means of the patients who came while this arm was open."""
        population = Population(self._scenario)
        before = windows.patients_before[arm]
        until = windows.patients_until[arm]
        sum_before = population.truth(means, before.clip(1)) * before
        sum_until = population.truth(means, until.clip(1)) * until
        patients = np.where(until > before, until - before, np.nan)
        return np.asarray((sum_until - sum_before) / patients)

    def _add_limits(self, test: Test, effects: Floats, means: Floats) -> None:
        if test.limits_scale is not Scale.OUTCOME:
            effects = effects_on(test.limits_scale, self._outcome, means)
        beyond = test.each_comparison(self._data, partial(test.beyond, effects=effects))  # type: ignore[arg-type]
        missed = beyond > test.critical_value(test.keys.tail())
        lower_error, upper_error = missed[:: self._outcome.effect_sign]
        covered = ~(lower_error | upper_error | np.isnan(beyond[0]))
        state = self._results.decision_state
        for metric, rows in zip(LIMITS, (lower_error, upper_error, covered), strict=True):
            if self._results.windows and state:  # an arm that never opened has no limits to judge
                rows = np.where(self._contrasts.of_treatments(state.waiting), np.nan, rows)
            self._add_unless_withheld(metric, self._contrasts.names, rows)
        if self._scenario.grouped and test.fitted_effects(self._data):
            self._add_regression_errors(test, effects)

    def _add_regression_errors(self, test: Test, effects: Floats) -> None:
        """Add the errors of the test's own estimates, wherever its limits aim at the truth."""

        def estimates(data: Data) -> Floats:
            fit = test.fitted_effects(data)
            assert fit is not None
            return fit.estimate

        errors = self._outcome.effect_sign * (test.each_comparison(self._data, estimates) - effects)
        for name, row in zip(self._contrasts.names, errors, strict=True):
            if ("coverage", name) not in self._withheld:
                self._add("regression_bias", row, "mean", name)
                self._add("regression_rmse", row**2, "root", name)

    @cached_property
    def _withheld(self) -> set[tuple[str, str]]:
        """The metrics, each with an arm, whose estimate aims at something other than the truth."""
        return {pair for one in withheld(self._scenario) for pair in product(one.metrics, one.arms)}

    def _add_unless_withheld(
        self, metric: str, names: Sequence[str], rows: Array, kind: str = "mean"
    ) -> None:
        for name, values in zip(names, rows, strict=True):
            if (metric, name) not in self._withheld:
                self._add(metric, values, kind, name)
