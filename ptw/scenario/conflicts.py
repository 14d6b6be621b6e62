"""The pairs of features that cannot go together, each with its reason.

A bad value is refused in `consistency.py`, and an `Ability` that a part lacks in `fit.py`.
docs/scenarios.md has this list as a table, and a test holds it to that.
"""

from collections.abc import Callable
from typing import NamedTuple

from ptw import limits
from ptw.errors import BadKey
from ptw.models.contract import model_of
from ptw.rules.contract import Rule
from ptw.scenario.advice import Misfit, other_rules
from ptw.scenario.counted import as_planned, uncounted
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay


class Conflict(NamedTuple):
    """A conflict is between two features. Its texts may name the fields of `_details`."""

    feature: str
    other: str
    #: It is asked only of a scenario that has the feature.
    applies: Callable[[Scenario], object]
    key: str
    reason: str
    #: None to advise the rules that would do.
    fix: str | None


def _stops_early(scenario: Scenario) -> bool:
    return bool(scenario.stopping and set(scenario.stopping.actions) - {"note"})


def _bounds_single_regimens(scenario: Scenario) -> bool:
    """Say whether there are bounds, though regimens may close while their levels stay open."""
    by_domain = bool(scenario.in_scopes) and scenario.decided_by is None
    return scenario.bounds.any and _closes_arms(scenario) and not by_domain


def _closes_arms(scenario: Scenario) -> bool:
    return bool(scenario.stopping and scenario.stopping.closes_arms)


def _spends_by_dunnett(scenario: Scenario) -> bool:
    return bool(scenario.test and scenario.test.keys.adjust == "dunnett" and scenario.arms > 2)


def _shares_hidden_draws(scenario: Scenario) -> bool:
    """Say whether this stage's rule draws for other stages' patients too, while those draw."""
    rule = scenario.make_rule()
    if rule.starts_afresh or not rule.has_hidden_draw:
        return False
    drawing = [stage for stage in scenario.by_stage if stage.make_rule().has_hidden_draw]
    return len(drawing) > 1


def _asks_for_effective_dose(scenario: Scenario) -> bool:
    decisions = scenario.stopping.keyed_decisions().values() if scenario.stopping else ()
    conditions = [condition.keys for one in decisions for condition in one.conditions]
    by_the_rule = getattr(scenario.rule_keys, "target", None) == "ed"
    return by_the_rule or any("ed" in (keys.when, keys.only) for keys in conditions)


def _tests_with_values_by_arm(scenario: Scenario) -> bool:
    model = model_of(scenario.test)
    priors_differ = model is not None and len(set(model.prior.parameters)) > 1
    return priors_differ or bool(scenario.test and scenario.test.reads_truth)


def _looks_by_time_at_uneven_arrivals(scenario: Scenario) -> bool:
    return scenario.lag is None and not scenario.censored


def _asks_model_for_some_controls(scenario: Scenario) -> bool:
    keys = scenario.trial.analysis or scenario.trial.stopping
    asked = getattr(keys, "controls", None) or "all"
    return scenario.platform.any and asked != scenario.controls and asked != "all"


def _judges_a_changing_hazard(scenario: Scenario) -> bool:
    assert scenario.model is not None
    decisions = getattr(scenario.trial.stopping, "decision", ())
    against_a_value = any(getattr(one, "against", None) is not None for one in decisions)
    return against_a_value and bool(scenario.model.keys.intervals)


def _stratifies_beyond_model(scenario: Scenario) -> bool:
    assert scenario.model is not None
    unknown = set(scenario.rule_strata) - set(scenario.model.layout.covariates)
    return scenario.rule.takes_model and bool(unknown)


RERUNS = "The randomization test"
SPENDING = "`spending`"
PREDICTION = "A prediction of the test"
CLOSING = "Arms that close"
LATE = "Arms that open late"
SUSPENDING = "`suspend`, as a decision"
PROMOTING = "`promote`"
VISITS = "Visits"
DELAY = "A delay in patients"
POOL = "`pool`"
SEQUENCE = "A fixed sequence of tests"
EXACT = "An `exact` test"
MODEL = "A `[model]`"
STAGES = "Stages"
DOMAINS = "Several domains"

#: Whether a scenario has each feature that comes first in some pair.
FEATURES: dict[str, Callable[[Scenario], object]] = {
    DELAY: lambda s: s.trial.delay and not isinstance(s.trial.delay, Delay),
    PREDICTION: lambda s: s.stopping and s.stopping.predicts_test,
    RERUNS: lambda s: s.test and s.test.reruns,
    SPENDING: lambda s: s.stopping and s.stopping.spends_level,
    CLOSING: lambda s: s.loses_arms,
    LATE: lambda s: s.platform.staggered,
    SUSPENDING: lambda s: s.suspends,
    PROMOTING: lambda s: s.stopping and "promote" in s.stopping.actions,
    VISITS: lambda s: s.visits,
    POOL: lambda s: s.test and s.test.pools_treatments,
    SEQUENCE: lambda s: s.test and s.test.fixed_sequence,
    EXACT: lambda s: s.test and s.test.keys.exact,
    MODEL: lambda s: s.model,
    STAGES: lambda s: s.stages,
    DOMAINS: lambda s: s.treatments.has_domains,
}

_NEVER_ENROLLED = "since it would need responses of patients who were never enrolled"
_SPEND_INSTEAD = 'use [stopping] rule = "spending", with no drops'
_EVERY_PATIENT = "a randomization test allows for drift by itself, and needs every patient"

#: In the order in which they are checked.
CONFLICTS = (
    Conflict(
        DELAY,
        "Looks or openings by time, with uneven accrual",
        _looks_by_time_at_uneven_arrivals,
        "delay",
        "counts patients, who come at uneven times, while the design goes by the calendar",
        'give it in time, as in {{ distribution = "fixed", mean = 5 }}',
    ),
    Conflict(
        PREDICTION,
        "The randomization test",
        FEATURES[RERUNS],
        "stopping.{prediction}",
        "cannot predict the {test} test, since every draw would need reruns of the whole design",
        "give `of`, or use {usual_test}",
    ),
    Conflict(
        PREDICTION,
        "A test of your own that reads each patient, but for times to an event",
        lambda s: s.test and s.test.reads_patients and s.test.is_plugin() and not s.censored,
        "stopping.{prediction}",
        "cannot predict the {test} test, since it reads each patient, and a prediction draws no "
        "covariates or times",
        "give `of`, or use {usual_test}",
    ),
    Conflict(
        RERUNS,
        "An endpoint other than the primary, as the one tested",
        lambda s: not s.own_test,
        "analysis.endpoint",
        "a randomization test reruns the design on the primary's responses",
        "put the endpoint to be tested in [treatments], or use another test",
    ),
    Conflict(
        RERUNS,
        "Stopping by anything but `spending`",
        lambda s: _stops_early(s) and not (s.stopping and s.stopping.replaces_test),
        "analysis.test",
        "a randomization test cannot rerun {stopping} stopping that may end the trial, "
        + _NEVER_ENROLLED,
        _SPEND_INSTEAD,
    ),
    Conflict(
        RERUNS,
        "Dropping or graduating arms",
        _closes_arms,
        "analysis.test",
        "a randomization test cannot rerun {stopping} stopping that takes arms away, "
        + _NEVER_ENROLLED,
        _SPEND_INSTEAD,
    ),
    Conflict(
        RERUNS,
        "`advance` or `stop-enrolment`",
        lambda s: s.stopping and {"advance", "stop-enrolment"} & set(s.stopping.actions),
        "analysis.test",
        "a randomization test reruns the allocation, and not the decisions that end a stage or "
        "enrolment",
        "use {usual_test}",
    ),
    Conflict(
        RERUNS,
        "`max_patients`",
        lambda s: s.platform.fills,
        "analysis.controls",
        _EVERY_PATIENT,
        'give "all", and no max_patients',
    ),
    Conflict(
        RERUNS,
        "Concurrent controls",
        lambda s: s.controls != "all",
        "analysis.controls",
        _EVERY_PATIENT,
        'give "all"',
    ),
    Conflict(
        SPENDING,
        "Dunnett's method, with an allocation that is not fixed",
        lambda s: _spends_by_dunnett(s) and s.stopping and not s.stopping.setting.allocations,
        "analysis.adjust",
        "Dunnett's bounds under spending need the arms' shares to be fixed in advance",
        'use "bonferroni" or "holm"',
    ),
    Conflict(
        SPENDING,
        "Dunnett's method, with arms that open late, fill or are suspended",
        lambda s: _spends_by_dunnett(s) and (s.platform.any or s.suspends),
        "analysis.adjust",
        "Dunnett's bounds under spending need treatments that share all their controls",
        'use "bonferroni" or "holm"',
    ),
    Conflict(
        SPENDING,
        "A randomization test, with `futility`",
        lambda s: FEATURES[RERUNS](s) and getattr(s.trial.stopping, "futility", None),
        "stopping.futility",
        "is a bound on z, which a randomization test does not give",
        "remove it, or use {usual_test}",
    ),
    Conflict(
        SPENDING,
        "A `conditional` randomization test",
        lambda s: getattr(s.trial.analysis, "conditional", False),
        "analysis.conditional",
        "is not defined with interim looks",
        "remove it",
    ),
    Conflict(
        SPENDING,
        "A randomization test, with `information`",
        lambda s: FEATURES[RERUNS](s) and getattr(s.trial.stopping, "information", None),
        "stopping.information",
        "a randomization test spends by patients",
        "remove it",
    ),
    Conflict(
        SPENDING,
        "A randomization test, with another `clock`",
        lambda s: FEATURES[RERUNS](s) and s.stopping and s.stopping.schedule.clock != "patients",
        "stopping.clock",
        "a randomization test spends by patients",
        "remove it",
    ),
    Conflict(
        CLOSING,
        "A rule that cannot lose an arm",
        lambda s: not s.rule.survives_dropping,
        "design.rule",
        "{rule} would go on favoring an arm that has closed",
        None,
    ),
    Conflict(
        LATE,
        "A rule that cannot take one",
        lambda s: not s.rule.takes_new_arms,
        "design.rule",
        "{rule} does not set takes_new_arms, so it may make a late arm catch up",
        None,
    ),
    Conflict(
        SUSPENDING,
        "A rule that cannot take an arm back",
        lambda s: not s.rule.takes_new_arms,
        "design.rule",
        "{rule} does not set takes_new_arms, so it may make a suspended arm catch up",
        None,
    ),
    Conflict(
        PROMOTING,
        "`spending`",
        FEATURES[SPENDING],
        "stopping.rule",
        "spending's bounds are for comparisons with one control, which promote replaces",
        "remove one",
    ),
    Conflict(
        PROMOTING,
        "A prediction",
        lambda s: s.stopping and s.stopping.forecasts,
        "stopping.decision",
        "a prediction is against the first control, which promote replaces",
        'decide on "better" or "confirmatory"',
    ),
    Conflict(
        PROMOTING,
        "The effective dose",
        _asks_for_effective_dose,
        "stopping.decision",
        '"ed" goes by the effects over the lowest dose, which promote would remove',
        'use "graduate"',
    ),
    Conflict(
        PROMOTING,
        "A test with a prior for each arm, or `known_sd`",
        _tests_with_values_by_arm,
        "analysis.test",
        "this {test} test holds values for each arm, and cannot follow promote to another control",
        "give all arms one prior, and no known_sd",
    ),
    Conflict(
        PROMOTING,
        "Adjusted controls",
        lambda s: s.controls == "adjusted",
        "{controls}",
        "adjusts the first control, which promote replaces",
        'use "concurrent"',
    ),
    Conflict(
        PROMOTING,
        "`max_patients`",
        lambda s: s.platform.fills,
        "treatments.max_patients",
        "a promoted arm could fill, and leave the trial with no control",
        "remove it",
    ),
    Conflict(
        VISITS,
        "A rule that learns from each response of the primary, as urns do",
        lambda s: s.rule_imputes and s.make_rule().hears_each_response(),
        "design.rule",
        "{rule} learns from each response once, so it cannot take imputed ones",
        'use a rule that reads the counts, such as thompson, or give it endpoint = "{visit}"',
    ),
    Conflict(
        VISITS,
        "A response-adaptive rule on the primary with a hidden draw",
        lambda s: s.rule_imputes and s.make_rule().has_hidden_draw,
        "design.rule",
        "{rule} has a hidden draw, which cannot be followed in every imputation of a real trial",
        'use a rule that reads the counts, such as thompson, or give it endpoint = "{visit}"',
    ),
    Conflict(
        VISITS,
        "A decision that imputes, with adjusted controls",
        lambda s: s.controls == "adjusted" and s.stopping and s.stopping.imputes,
        "stopping.decision.early",
        "imputes each period apart from the whole trial, and adjusting needs the two to agree",
        'give controls = "concurrent"',
    ),
    Conflict(
        POOL,
        "A decision that declares a treatment better or worse",
        lambda s: s.stopping and any(s.stopping.claims()),
        "analysis.pool",
        "tests the treatments together, but {stopping} stopping declares single treatments, which "
        "is another hypothesis",
        'stop for success by [stopping] rule = "spending"',
    ),
    Conflict(
        SEQUENCE,
        "`promote`",
        lambda s: s.stopping and "promote" in s.stopping.actions and s.arms > 2,
        "analysis.adjust",
        "orders hypotheses about one control, which a promotion would change",
        'use "bonferroni"',
    ),
    Conflict(
        EXACT,
        "Any decision",
        lambda s: s.stopping and s.stopping.actions,
        "analysis.exact",
        "cannot be computed here: it is for a trial that nothing stops early",
        "remove it",
    ),
    Conflict(
        EXACT,
        "A margin",
        lambda s: s.test and s.test.margin,
        "analysis.exact",
        "cannot be computed here: it is for a null hypothesis of no difference, with no margin",
        "remove it",
    ),
    Conflict(
        EXACT,
        "`known_sd`",
        lambda s: s.test and s.test.reads_truth,
        "analysis.exact",
        "cannot be computed here: it cannot use the true values",
        "remove it",
    ),
    Conflict(
        EXACT,
        "A stratified test",
        lambda s: s.test_strata,
        "analysis.exact",
        "cannot be computed here: it reads each arm's counts, and not each stratum's",
        'remove it, and use test = "fisher" for a test that is exact given the margins',
    ),
    Conflict(
        EXACT,
        "A course that depends on more than two arms' successes and failures",
        lambda s: uncounted(as_planned(s)),
        "analysis.exact",
        "cannot be computed here: {uncounted}",
        "remove it",
    ),
    Conflict(
        STAGES,
        "`drop-the-loser`, beside another stage with a hidden draw",
        _shares_hidden_draws,
        "design.rule",
        "{rule} makes a hidden draw for every patient, and another stage makes one too",
        "use it in one stage only, and give any blocks one size",
    ),
    Conflict(
        STAGES,
        "Selection bias, with a rule that plans its shares",
        lambda s: s.trial.selection_bias and s.rule.planned_shares is not Rule.planned_shares,
        "selection_bias",
        "cannot act on the planned shares of {rule} within a stage",
        "write the design with no stages",
    ),
    Conflict(
        STAGES,
        "The randomization test, where the last stage has an end",
        lambda s: FEATURES[RERUNS](s) and s.stages[-1].end.given,
        "analysis.test",
        "a randomization test cannot rerun a last stage that may end the trial, " + _NEVER_ENROLLED,
        "let the last stage run to patients",
    ),
    Conflict(
        MODEL,
        "A predictive probability",
        lambda s: s.stopping and s.stopping.forecasts and model_of(s.stopping) is s.model,
        "model",
        "cannot give a predictive probability, which would need a fit for every draw",
        'decide on when = "better" or "confirmatory", or give the design model = false',
    ),
    Conflict(
        MODEL,
        "A stratified `bayes` test",
        lambda s: s.test_strata and model_of(s.test) is s.model,
        "analysis.stratify",
        "would give each stratum a posterior of its own, apart from the model's",
        "name the covariates in model.covariates instead",
    ),
    Conflict(
        MODEL,
        "Concurrent or adjusted controls in a posterior",
        _asks_model_for_some_controls,
        "{controls}",
        "does not apply to the model, which is fitted to every patient",
        'remove it, and give the model time = "periods"',
    ),
    Conflict(
        MODEL,
        "Its rule, stratified by a covariate that it lacks",
        _stratifies_beyond_model,
        "design.stratify",
        "names a covariate that the model does not have, so its strata would share one posterior",
        "name that covariate in the model too, or remove it",
    ),
    Conflict(
        MODEL,
        "A `bayes` test with `pool`",
        lambda s: s.test and s.test.pools_treatments and model_of(s.test) is s.model,
        "analysis.pool",
        "would make one arm of the treatments, and the model gives each its own effect",
        "remove it, or use another test",
    ),
    Conflict(
        MODEL,
        "A decision `against` a value, with `intervals`",
        _judges_a_changing_hazard,
        "model.intervals",
        "let the hazard change, and a decision against a value needs one constant hazard",
        "remove them",
    ),
    Conflict(
        DOMAINS,
        "Bounds, where single regimens close",
        _bounds_single_regimens,
        "stopping.decision",
        "closes single regimens, and control_share, floor, cap and suspend hold for whole levels",
        "decide by domain, or remove those",
    ),
    Conflict(
        DOMAINS,
        "A prediction, with more than 20 regimens",
        lambda s: s.arms > limits.TREATMENTS and s.stopping and s.stopping.forecasts,
        "stopping.decision",
        f"would take too long to predict with more than {limits.TREATMENTS} regimens",
        'use when = "better" or "confirmatory"',
    ),
    Conflict(
        DOMAINS,
        "Over 100,000 patients with times of their own, with more than 20 regimens",
        lambda s: (
            s.arms > limits.TREATMENTS and s.lag is None and s.patients > limits.HISTORY_PATIENTS
        ),
        "patients",
        f"are limited to {limits.HISTORY_PATIENTS:,} with so many regimens and a delay in time",
        "use fewer, or give the delay as a number of patients",
    ),
)

_BY_FEATURE = [
    (has, [conflict for conflict in CONFLICTS if conflict.feature == feature])
    for feature, has in FEATURES.items()
]


def check_conflicts(scenario: Scenario) -> None:
    """Raise `BadKey` for the first pair of the scenario's features that cannot go together."""
    for has_feature, conflicts in _BY_FEATURE:
        if has_feature(scenario):
            for conflict in conflicts:
                if conflict.applies(scenario):
                    raise _refusal(conflict, scenario)


def _refusal(conflict: Conflict, scenario: Scenario) -> BadKey:
    details = _details(conflict, scenario)
    key = conflict.key.format_map(details)
    reason = conflict.reason.format_map(details)
    if conflict.fix is None:
        return Misfit(key, f"{reason}; use", other_rules(scenario))
    return BadKey(key, f"{reason}; {conflict.fix.format_map(details)}")


def _details(conflict: Conflict, scenario: Scenario) -> dict[str, str]:
    details = {
        "rule": scenario.rule.name,
        "visit": scenario.visits[-1] if scenario.visits else "",
        "test": scenario.test.name if scenario.test else "",
        "usual_test": "log-rank" if scenario.censored else "wald",
        "controls": "analysis.controls" if scenario.test else "stopping.controls",
    }
    if stopping := scenario.stopping:
        details["stopping"] = stopping.name
        details["prediction"] = stopping.predicts_test or ""
    if "{uncounted}" in conflict.reason and (found := uncounted(as_planned(scenario))):
        key, why = found
        details["uncounted"] = f"{why} (see {key})"
    return details
