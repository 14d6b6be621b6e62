"""Checks that span several keys of one scenario."""

import math

from ptw import limits
from ptw.errors import BadKey, suggest
from ptw.rules.spread import check_spread
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Analysis, Delay, Stopping, TrialKeys

#: The largest shift in log-odds; past it every patient succeeds or fails anyway.
_LOG_ODDS = 50


def check(scenario: Scenario) -> None:
    """Raise `BadKey` for the first key that cannot be honored."""
    _treatments(scenario)
    _design(scenario)
    _world(scenario)
    if scenario.trial.analysis:
        _analysis(scenario, scenario.trial.analysis)
    if scenario.trial.stopping:
        _stopping(scenario, scenario.trial.stopping)
    try:
        scenario.make_rule()
    except BadKey as error:
        key = error.key if error.key in TrialKeys.model_fields else f"design.{error.key}"
        raise BadKey(key, error.problem) from None


def _treatments(scenario: Scenario) -> None:
    trial, arms, prior = scenario.trial, scenario.arms, scenario.prior
    outcome = "treatments.success" if scenario.binary else "treatments.mean"
    if not 2 <= arms <= limits.TREATMENTS:
        key = outcome if trial.treatments.names is None else "treatments.names"
        raise BadKey(key, f"lists {arms}; give 2 to {limits.TREATMENTS} treatments")
    if len({name.casefold() for name in scenario.names}) < arms:
        raise BadKey("treatments.names", "a name is repeated; give each treatment its own")
    lists = {
        outcome: scenario.means,
        "treatments.sd": scenario.each(trial.treatments.sd),
        "treatments.success.a": scenario.each(prior.a) if prior else None,
        "treatments.success.b": scenario.each(prior.b) if prior else None,
        "delay.mean": scenario.each(trial.delay.mean) if isinstance(trial.delay, Delay) else None,
    }
    for key, values in lists.items():
        if values is not None and len(values) != arms:
            raise BadKey(key, f"has {len(values)} values for {arms} treatments; give one each")
    if prior and prior.distribution == "two-level" and arms != 2:
        raise BadKey(outcome, "the two-level density is for two treatments; use beta")


def _design(scenario: Scenario) -> None:
    design, equal = scenario.design, 1 / scenario.arms
    if design.cap < equal - 1e-12:
        raise BadKey("design.cap", f"is below an equal share; use at least {equal:.6g}")
    if design.floor > equal + 1e-12:
        raise BadKey("design.floor", f"is above an equal share; use at most {equal:.6g}")
    if "burn_in_rule" in design.model_fields_set and "burn_in" not in design.model_fields_set:
        raise BadKey("design.burn_in_rule", "there is no burn-in; give burn_in too, or remove it")


def _world(scenario: Scenario) -> None:
    trial = scenario.trial
    if trial.horizon is not None and trial.horizon < scenario.patients:
        raise BadKey("horizon", f"counts the trial's patients too; use at least {trial.patients}")
    if len({covariate.name.casefold() for covariate in trial.covariate}) < len(trial.covariate):
        raise BadKey("covariate.name", "a name is repeated; give each covariate its own")
    if scenario.lag is None and min(scenario.mean_wait, scenario.patients) > limits.AWAITED:
        raise BadKey(
            "delay.mean",
            f"leaves more than {limits.AWAITED:,} responses awaited at once; give the delay as a "
            "number of patients",
        )
    size = trial.trend.size if trial.trend else 0.0
    effects = [covariate.effects or (0.0,) for covariate in trial.covariate]
    lowest = min(size, 0) + sum(map(min, effects))
    highest = max(size, 0) + sum(map(max, effects))
    if scenario.binary and max(highest, -lowest) > _LOG_ODDS:
        raise BadKey(
            "trend.size" if abs(size) > _LOG_ODDS or not effects else "covariate.effects",
            f"is in log-odds for binary outcomes; keep the whole shift within ±{_LOG_ODDS}",
        )
    bias = trial.selection_bias
    if bias is None:
        return
    if bias.favors is not None and bias.favors not in scenario.names:
        fix = suggest(bias.favors, scenario.names)
        raise BadKey("selection_bias.favors", f"no treatment is called {bias.favors!r}; {fix}")
    if not (scenario.binary and bias.delta):
        return
    if scenario.prior:
        raise BadKey(
            "selection_bias.delta",
            "could take a success probability drawn from the prior outside 0 to 1; "
            "give the probabilities as numbers",
        )
    for success in scenario.means or ():
        for shift in (lowest, highest):
            odds = success * math.exp(shift)
            shifted = odds / (odds + 1 - success)
            room = min(shifted, 1 - shifted)
            if abs(bias.delta) > room + 1e-12:
                raise BadKey(
                    "selection_bias.delta",
                    f"±{abs(bias.delta):g} takes a success probability of {shifted:.6g} outside "
                    f"0 to 1; use at most {room:.6g}",
                )


def _analysis(scenario: Scenario, analysis: Analysis) -> None:
    if not scenario.binary and analysis.test in ("fisher", "bayes"):
        raise BadKey(
            "analysis.test",
            f"{analysis.test} needs binary outcomes; use wald, mann-whitney or randomization",
        )
    if not scenario.binary and analysis.statistic == "successes":
        raise BadKey("analysis.statistic", "successes needs binary outcomes; use difference")
    if analysis.test == "wald" and not scenario.binary:
        check_spread(scenario.means, scenario.trial.treatments.sd, "analysis.test")
    ranks = analysis.test == "mann-whitney" and not scenario.binary
    if (ranks or analysis.test == "randomization") and scenario.patients > limits.HISTORY_PATIENTS:
        raise BadKey(
            "analysis.test",
            f"{analysis.test} is limited to {limits.HISTORY_PATIENTS:,} patients; use wald",
        )


def _stopping(scenario: Scenario, stopping: Stopping) -> None:
    analysis = scenario.trial.analysis
    if not scenario.binary and stopping.rule in ("urn", "posterior", "predictive"):
        raise BadKey(
            "stopping.rule", f"{stopping.rule} needs binary outcomes; use sprt or spending"
        )
    if stopping.rule == "sprt" and scenario.arms != 2:
        raise BadKey("stopping.rule", "sprt compares two treatments; choose another rule")
    looks = stopping.looks or ()
    if max(looks, default=0) > 1 and any(look % 1 or look > scenario.patients for look in looks):
        raise BadKey(
            "stopping.looks",
            f"must all be whole numbers of patients up to {scenario.patients}, or all be "
            "fractions of the trial, such as [0.5, 0.75]",
        )
    if list(looks) != sorted(set(looks)):
        raise BadKey("stopping.looks", "are not in rising order; sort them, and repeat none")
    if stopping.rule == "spending" and len(scenario.looks) > limits.LOOKS:
        raise BadKey("stopping.every", f"gives more than {limits.LOOKS} looks; raise it")
    randomization = analysis is not None and analysis.test == "randomization"
    if stopping.rule == "spending" and not randomization:
        raise BadKey(
            "stopping.rule",
            "spending takes its critical values from a randomization test; set [analysis] test = "
            '"randomization"',
        )
    if stopping.rule != "spending" and randomization:
        raise BadKey(
            "analysis.test",
            f"a randomization test cannot rerun {stopping.rule} stopping, since it would need "
            'responses of patients who were never enrolled; use [stopping] rule = "spending"',
        )
    if analysis and analysis.alternative == "less" and stopping.bayesian:
        raise BadKey(
            "analysis.alternative",
            f'"less" conflicts with {stopping.rule} stopping, which looks for a better treatment; '
            "count the good outcome as the success",
        )
    if analysis and analysis.conditional:
        raise BadKey("analysis.conditional", "is not defined with interim looks; remove it")
    if stopping.drop and not scenario.rule.survives_dropping and scenario.arms > 2:
        raise BadKey(
            "stopping.drop",
            f"{scenario.rule.name} would go on favoring a dropped arm; use complete or smith",
        )
