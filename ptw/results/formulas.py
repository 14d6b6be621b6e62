"""The limits and closed forms that hold for a scenario, to stand beside its computed figures."""

from ptw.engines.exact_tests import exact_bars
from ptw.numerics.moments import Figure
from ptw.parts.part import Ability
from ptw.rules.contract import Rule
from ptw.rules.leaders import TwoStage
from ptw.rules.urns import ModelII
from ptw.scenario.model import Scenario
from ptw.theory import bather, zelen


def formula_figures(scenario: Scenario, computed: list[Figure]) -> list[Figure]:
    test, figures = scenario.test, _from_theory(scenario, computed)
    if test and test.keys.exact and (least := exact_bars(scenario).least) is not None:
        figures.append(Figure("critical", "", test.critical(least)))
    return figures


def _from_theory(scenario: Scenario, computed: list[Figure]) -> list[Figure]:
    trial, design = scenario.trial, scenario.design
    if scenario.means is None or scenario.bounds.any or not scenario.one_course:
        return []
    rule, figures = scenario.make_rule(), []
    alike = len(set(scenario.waits)) == len(set(scenario.losses)) == 1
    heard_alike = scenario.steady and alike and max(scenario.losses) < 1
    if (heard_alike or not rule.adaptive) and not trial.stopping:
        limit = rule.limit()
        for name, share in zip(scenario.names, () if limit is None else limit, strict=False):
            figures.append(Figure("allocation_limit", name, float(share)))
    if not scenario.immediate or design.burn_in or design.update_every != 1:
        return figures
    if scenario.steady and not trial.stopping:
        figures += [Figure(metric, "", value) for metric, value in _zelen(scenario, rule).items()]
    # The sequential formulas are for a trial that always reaches a boundary.
    cut_short = any(f.metric == "undecided" and f.estimate > 0.001 for f in computed)
    if scenario.arms == 2 and not (trial.trend or trial.covariate or cut_short):
        for metric, first in _bather(scenario, rule).items():
            figures += [
                Figure(metric, name, share)
                for arm, (name, share) in enumerate(
                    zip(scenario.names, (first, 1 - first), strict=True)
                )
                if metric != "selected_bound" or arm == scenario.favored
            ]
    return figures


def _zelen(scenario: Scenario, rule: Rule) -> dict[str, float]:
    means, horizon = scenario.means, scenario.trial.horizon
    is_zelen = isinstance(rule, ModelII) and (rule.keys.a, rule.keys.b, *rule.z0) == (
        0,
        1,
        0.5,
        0.5,
    )
    if not (is_zelen and horizon and means and means != (1, 1)):
        return {}
    return zelen.against_equal_randomization(means, scenario.patients, horizon)


def _bather(scenario: Scenario, rule: Rule) -> dict[str, float]:
    """Formulas for the first treatment's chance to win."""
    trial, keys, stopping, gives = (
        scenario.trial,
        rule.keys,
        scenario.stopping,
        scenario.outcome.gives,
    )
    assert scenario.means is not None
    sd, *other_sds = set(scenario.outcome.sds or ()) if Ability.NORMAL in gives else (1.0,)
    if other_sds or not {Ability.NORMAL, Ability.SUCCESSES} & gives:
        return {}
    difference = (scenario.means[0] - scenario.means[1]) / sd
    given = trial.selection_bias.delta if trial.selection_bias else 0.0
    delta = given / sd * (-1 if scenario.favored else 1)
    if isinstance(rule, TwoStage) and not stopping:
        stages = (keys.first, keys.winner, keys.loser)
        if Ability.SUCCESSES in gives:
            fits = (stages, scenario.means, trial.ties) == ((1, 3, 1), (0.5, 0.5), "larger-arm")
            return {"selected_formula": bather.example_1(delta)} if fits else {}
        if not delta:
            return {"selected_formula": bather.two_stage_unbiased(*stages, difference)}
        if not difference:  # the investigator goes by the larger group, whichever arm has it
            sign = 1 if keys.winner >= keys.loser else -1
            return {"selected_formula": bather.two_stage_biased(*stages, sign * delta)}
    if stopping and Ability.NORMAL in gives:
        found = stopping.formulas(rule, sd, difference, delta if trial.selection_bias else None)
        return {
            metric: v for metric, v in found.items() if given >= 0 or metric != "selected_bound"
        }
    return {}
