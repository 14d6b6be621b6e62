"""Labels in plain words for a run's keys, settings, designs and metrics."""

import re
from collections.abc import Iterable, Mapping, Sequence

from ptw.reports.text import capital
from ptw.results.glossary import METRICS, entry
from ptw.results.overview import failures_are
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import show

#: The keys that have a value for each arm.
_PER_ARM_KEYS = {
    "success": "success probability",
    "risk": "risk",
    "mean": "mean",
    "sd": "SD",
    "median": "median",
    "hazard": "hazard",
    "hazard_ratio": "hazard ratio",
    "odds_ratio": "odds ratio",
    "risk_ratio": "risk ratio",
}
_KEY_LABELS = _PER_ARM_KEYS | {
    "power": "exponent",
    "burn_in": "burn-in",
    "selection_bias.delta": "selection bias",
    **{f"stopping.{key}": f"bound for {key}" for key in ("success", "futility", "drop")},
}

#: A label's {} stands for the part of the metric's name after the dot.
_METRIC_LABELS = {
    "allocation": "Share of patients",
    "allocation_sd": "SD of the share",
    "patients": "Expected patients on the arm",
    "allocation.LEVEL": "Share of the patients with {}",
    "allocation_limit": "Share in an endless trial",
    "ordering": "Probability of this order of the arms' sizes",
    "wrong_majority": "Risk of more on a worse arm",
    "successes": "Expected successes",
    "successes_sd": "SD of the successes",
    "events": "Expected events",
    "events_sd": "SD of the events",
    "mean_response": "Mean response",
    "regret": "Regret",
    "regret.LEVEL": "Regret of the patients with {}",
    "regret_after": "Regret of the patients after the trial",
    "regret_total": "Regret over the horizon",
    "regret_vs_equal": "Regret, less that of equal randomization",
    "regret_total_vs_equal": "Regret over the horizon, less that of equal randomization",
    "sample_size": "Expected patients",
    "duration": "Expected duration",
    "duration_sd": "SD of the duration",
    "opened": "Probability of opening",
    "opened_at": "Mean time of opening",
    "closed_at": "Mean time of closing",
    "time_to_decision": "Mean time from opening to its last look",
    "stopped_success": "Probability of ending with a winner",
    "won": "Probability of being that winner",
    "stopped_futility": "Probability of ending for futility",
    "stopped_harm": "Probability of ending for harm",
    "stopped_equivalence": "Probability of ending for equivalence",
    "ended_with_graduate": "Probability of ending with a graduate, but no winner",
    "undecided": "Probability of no decision by the stopping rule",
    "reversed": "Probability of a success that later responses reverse",
    "dropped": "Probability of being dropped",
    "promoted": "Probability of becoming the control",
    "suspended": "Probability of being suspended",
    "enrolment_stopped": "Probability of stopping enrolment early",
    "reached_stage.NUMBER": "Probability of reaching stage {}",
    "graduated": "Probability of graduating",
    "decision.NAME": "Probability of “{}”",
    "selected": "Probability of being selected",
    "selected_formula": "The same, by Bather's closed form",
    "selected_approximation": "The same, by Bather's approximation",
    "selected_bound": "The same, by Bather's heuristic upper bound",
    "rejection": "Probability of being declared different",
    "rejection_better": "Probability of a claim in its favor",
    "rejection_worse": "Probability of being declared worse",
    "false_rejection": "Probability of any false claim",
    "worst_error": "Worst type I error",
    "worst_error_at": "Probability, shared by the arms, at which it is reached",
    "undefined": "Probability that the test is undefined",
    "lower_error": "Probability that the lower limit is too high",
    "upper_error": "Probability that the upper limit is too low",
    "coverage": "Coverage",
    "bias": "Bias",
    "rmse": "Root mean square error",
    "no_response": "Probability of no response on the arm",
    "regression_bias": "Bias of the regression's estimate",
    "regression_rmse": "Root mean square error of the regression's estimate",
    "model_estimate": "The model's estimate",
    "model_estimate_sd": "SD of the model's estimate",
    "model_effect": "The model's estimate of the effect",
    "model_effect_sd": "SD of the model's estimate of the effect",
    "model_bias": "Bias of the model",
    "model_rmse": "Root mean square error of the model",
    "model_coverage": "Coverage of the model's 95% interval",
    "model_failed": "Share of the model's fits that fail",
    "model_no_events": "Share of the model's fits with an arm without events",
    "correct_guesses": "Correct guesses",
}
#: A term and its definition, for each metric that its label does not explain.
DEFINITIONS = {
    "wrong_majority": (
        "More on a worse arm",
        "Some worse arm ends with more patients than the best one, by however few. The control "
        "counts, even if its share is set. An equal split often does so by chance, and by little.",
    ),
    "regret_total": (
        "Over the horizon",
        "Among all the patients that horizon counts: those in the trial, and the rest, who get the "
        "arm that it selects.",
    ),
    "duration": (
        "Duration",
        "The time from opening to the last response, or the last patient if later; for times to "
        "an event, to the last analysis. Unless a rate is given, one patient comes in each unit.",
    ),
    "selected": ("Selected", "Chosen at the trial's end, whether or not a claim is made."),
    "coverage": ("Coverage", "The probability that the confidence interval holds the true effect."),
    "bias": (
        "Bias",
        "The mean error of an arm's observed rate or mean; for times to an event, of its log "
        "hazard ratio; and where arms open or fill, of its effect.",
    ),
    "correct_guesses": (
        "Correct guesses",
        "The share of assignments guessed right by someone who knows the rule's state.",
    ),
}


def short_key(key: str) -> str:
    """Drop the table's name from a key of the analysis or of a decision."""
    return re.sub(r"^(analysis\.|stopping\.(?=decision))", "", key)


def key_label(key: str) -> str:
    """Put a key in words, such as "mean on B" for mean.B. The names of arms stay as typed."""
    head, _, arm = key.partition(".")
    if arm and head in _PER_ARM_KEYS:
        return f"{_PER_ARM_KEYS[head]} on {arm}"
    return _KEY_LABELS.get(key) or re.sub("[._]", " ", short_key(key))


def value_text(scenario: Scenario, key: str) -> str:
    """Return the scenario's value of a key as text, which is empty if the key does not apply."""
    return show(scenario.value(key))


def setting_text(scenario: Scenario, keys: Iterable[str], separator: str = ", ") -> str:
    """Return text such as "patients = 50, delay = 2", without the keys that do not apply."""
    values = [(key, value_text(scenario, key)) for key in keys]
    return separator.join(f"{key_label(key)} = {value}" for key, value in values if value)


def design_labels(designs: Mapping[str, Scenario]) -> dict[str, str]:
    """Put each design's name in words. If two would then be the same, keep all as they are."""
    labels = {name: _design_label(name, scenario) for name, scenario in designs.items()}
    if len(set(labels.values())) < len(labels):
        return {name: name for name in designs}
    return labels


def _design_label(name: str, scenario: Scenario) -> str:
    """Turn "thompson burn_in=60" into "thompson, burn-in 60". Other names stay as typed."""
    keys = scenario.resolved
    any_key = "|".join(map(re.escape, [*keys, *keys["treatments"], *keys["design"]]))
    assignment = rf" ((?:{any_key})(?:\.[\w.]+)?)="
    label = re.sub(assignment, lambda match: f", {key_label(match[1])} ", name)
    return name if label == name else label.replace("=", " ")


def metric_label(metric: str, scenarios: Sequence[Scenario]) -> str:
    """Put a metric's name in words that suit the scenarios' outcome."""
    if metric == "failures":
        return f"Expected {failures_are(scenarios)}"
    if metric == "frontier_gap":
        return f"{capital(failures_are(scenarios))} beyond the fewest possible at that power"
    label = _METRIC_LABELS.get(entry(metric)) or METRICS.get(entry(metric), metric)
    return label.replace("{}", metric.partition(".")[2])


def regret_definition(scenarios: Sequence[Scenario]) -> str:
    """Say what regret is, in the outcome's own unit."""
    loss = ", or ".join(dict.fromkeys(map(_loss_words, scenarios)))
    return f"the expected {loss} of the trial's patients, against all getting the best treatment"


def _loss_words(scenario: Scenario) -> str:
    if scenario.outcome.cost == "failures":
        return f"number of extra {failures_are([scenario])}"
    if scenario.censored:
        return "loss in the sum of the times to an event"
    return "loss in the sum of the responses"
