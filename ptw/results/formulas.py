"""The limits and closed forms that hold for a scenario, to stand beside its computed figures."""

from ptw.engines.exact_tests import exact_bars
from ptw.numerics.moments import Figure
from ptw.parts.part import Ability
from ptw.rules.contract import Rule
from ptw.rules.leaders import TwoStage
from ptw.rules.urns import ModelII
from ptw.scenario.scenario import Scenario
from ptw.theory import bather, zelen

#: Sequential formulas are for a trial that always reaches a boundary, or all but so often.
_MOST_UNDECIDED = 0.001


def formula_figures(scenario: Scenario, computed: list[Figure]) -> list[Figure]:
    """Return the figures that theory gives, and the critical value of an exact test."""
    figures = _from_theory(scenario, computed)
    test = scenario.test
    if test and test.keys.exact and (least := exact_bars(scenario).least) is not None:
        figures.append(Figure("critical", "", test.on_user_scale(least)))
    return figures


def _from_theory(scenario: Scenario, computed: list[Figure]) -> list[Figure]:
    if scenario.means is None or scenario.bounds.any or not scenario.one_course:
        return []
    trial = scenario.trial
    rule = scenario.make_rule()
    figures = _allocation_limits(scenario, rule)
    if not scenario.immediate or scenario.design.burn_in or scenario.design.update_every != 1:
        return figures
    if scenario.steady and not trial.stopping:
        figures += [Figure(metric, "", value) for metric, value in _zelen(scenario, rule).items()]
    cut_short = any(f.metric == "undecided" and f.estimate > _MOST_UNDECIDED for f in computed)
    if trial.adopt != "observed":  # the formulas that follow are of the arm that looks best
        return figures
    if scenario.arms == 2 and not (trial.trend or trial.covariate or cut_short):
        for metric, first_wins in _bather(scenario, rule).items():
            for arm, chance in enumerate((first_wins, 1 - first_wins)):
                if metric != "selected_bound" or arm == scenario.favored:
                    figures.append(Figure(metric, scenario.names[arm], chance))
    return figures


def _allocation_limits(scenario: Scenario, rule: Rule) -> list[Figure]:
    arms_alike = len(set(scenario.waits)) == len(set(scenario.losses)) == 1
    responses_alike = scenario.steady and arms_alike and max(scenario.losses) < 1
    if scenario.trial.stopping or (rule.adaptive and not responses_alike):
        return []
    limit = rule.limit()
    if limit is None:
        return []
    shares = zip(scenario.names, limit, strict=False)
    return [Figure("allocation_limit", name, float(share)) for name, share in shares]


def _zelen(scenario: Scenario, rule: Rule) -> dict[str, float]:
    """Return Wang and Pullman's formulas, if the rule is Zelen's."""
    if not isinstance(rule, ModelII) or (rule.keys.a, rule.keys.b, *rule.z0) != (0, 1, 0.5, 0.5):
        return {}
    horizon = scenario.trial.horizon
    if scenario.trial.adopt != "observed":
        return {}
    if not horizon or not scenario.means or scenario.means == (1, 1):
        return {}
    return zelen.against_equal_randomization(scenario.means, scenario.patients, horizon)


def _bather(scenario: Scenario, rule: Rule) -> dict[str, float]:
    """Return Bather's formulas for the first treatment's chance to win."""
    assert scenario.means is not None
    gives = scenario.outcome.gives
    sd, *other_sds = set(scenario.outcome.sds or ()) if Ability.NORMAL in gives else (1.0,)
    if other_sds or not {Ability.NORMAL, Ability.SUCCESSES} & gives:
        return {}
    difference = (scenario.means[0] - scenario.means[1]) / sd
    bias = scenario.trial.selection_bias
    given_delta = bias.delta if bias else 0.0
    delta = given_delta / sd * (1 if scenario.favored == 0 else -1)
    if scenario.stopping is None:
        return _two_stage(scenario, rule, difference, delta) if isinstance(rule, TwoStage) else {}
    if Ability.NORMAL not in gives:
        return {}
    found = scenario.stopping.formulas(rule, sd, difference, delta if bias else None)
    if given_delta < 0:  # the bound is for an investigator who helps the favored arm
        return {metric: value for metric, value in found.items() if metric != "selected_bound"}
    return found


def _two_stage(scenario: Scenario, rule: Rule, difference: float, delta: float) -> dict[str, float]:
    """Return the formula for a two-stage rule. The `difference` and the bias are in SDs."""
    stages = (rule.keys.first, rule.keys.winner, rule.keys.loser)
    if Ability.SUCCESSES in scenario.outcome.gives:
        setting = (stages, scenario.means, scenario.trial.ties)
        is_example_1 = setting == ((1, 3, 1), (0.5, 0.5), "larger-arm")
        return {"selected_formula": bather.example_1(delta)} if is_example_1 else {}
    if not delta:
        return {"selected_formula": bather.two_stage_unbiased(*stages, difference)}
    if not difference:  # the investigator goes by the larger group, whichever arm has it
        sign = 1 if rule.keys.winner >= rule.keys.loser else -1
        return {"selected_formula": bather.two_stage_biased(*stages, sign * delta)}
    return {}
