"""Every metric of summary.csv, in the order that it is written, with its meaning."""

from functools import cache

#: A named decision's metric starts with this.
DECISION = "decision."

METRICS = {
    "allocation": "Mean share of a trial's patients on the treatment",
    "allocation_sd": "SD of that share between trials",
    "patients": "Mean patients on the treatment, where the trial's size varies",
    "allocation.LEVEL": "Mean share of the patients of that level, as sex=F, on the treatment",
    "allocation_limit": "The share in an endless trial, where theory gives it",
    "ordering": "Probability of that order of the arms' counts; ties go toward the true order",
    "wrong_majority": "Probability that a worse treatment gets more patients than the best",
    "successes": "Mean successes in a trial, dropouts' included",
    "successes_sd": "SD of the successes between trials",
    "failures": "Mean failures in a trial, or under risk its events, dropouts' included",
    "events": "Mean events seen by the end of a trial, for times to an event",
    "events_sd": "SD of those events between trials",
    "mean_response": "Mean of a trial's observed responses, or their utilities",
    "METRIC.ENDPOINT": "That metric of another endpoint, as failures.bleeding: its totals, its "
    "regret if the rule reads it, and its estimates' errors if the test does",
    "regret": "Expected successes, or sum of responses or times, lost in the trial against "
    "giving everyone the best treatment, open or not",
    "METRIC.LEVEL": "That metric within a level or a group of levels, as dropped.sex=F, where "
    "decisions are made by its covariate",
    "decided": "Probability that the decisions of a subgroup or a domain end it",
    "regret.LEVEL": "The part of regret that falls on the patients of that level",
    "regret_after": "The same loss for patients after the trial, who get the selected treatment",
    "regret_total": "regret plus regret_after",
    "regret_vs_equal": "regret minus that of equal randomization; negative is better",
    "regret_total_vs_equal": "regret_total minus that of equal randomization",
    "regret_total_vs_equal_bound": "Upper bound (2.13) of Wang and Pullman, for Zelen's rule",
    "breakeven_fraction": "The share of the horizon that the trial must enrol for that bound to be "
    "negative",
    "last_allocation_formula": "Closed form (2.11): the last patient's chance of the first "
    "treatment, for Zelen's rule",
    "first_arm_patients_formula": "Closed form (2.12): expected patients on the first treatment, "
    "for Zelen's rule",
    "sample_size": "Mean patients enrolled",
    "sample_size_sd": "SD of the patients enrolled",
    "sample_size_q05": "5% quantile of the patients enrolled",
    "sample_size_q25": "25% quantile of the patients enrolled",
    "sample_size_q50": "Median of the patients enrolled",
    "sample_size_q75": "75% quantile of the patients enrolled",
    "sample_size_q95": "95% quantile of the patients enrolled",
    "duration": "Mean time from opening to the last response, or the last patient if later; "
    "for times to an event, to the last analysis",
    "duration_sd": "SD of that time, for times to an event",
    "opened": "Probability that the arm opens",
    "opened_at": "Mean time at which it opens, where it does",
    "closed_at": "Mean time at which it last could take a patient",
    "time_to_decision": "Mean time from its opening to the last look at which it is judged",
    "stopped_success": "Probability that the stopping rule ends the trial with a winner",
    "won": "Probability that it does so with the treatment as the winner",
    "stopped_futility": "Probability that the stopping rule ends the trial for futility",
    "stopped_harm": "Probability that it ends the trial for harm",
    "stopped_equivalence": "Probability that it ends the trial for equivalence",
    "ended_with_graduate": "Probability that it ends with a graduate, but with no winner; such a "
    "trial is neither futile nor undecided",
    "undecided": "Probability of reaching the maximum with no decision by the stopping rule",
    "reversed": "Probability of a stop for success that is no longer past its bound once the "
    "pending responses are in",
    "dropped": "Probability that the treatment is dropped at a look",
    "promoted": "Probability that the treatment becomes the control; unnamed, that any does",
    "suspended": "In looks.csv: probability that the treatment gets no patient until the next look",
    "graduated": "Probability that the treatment leaves as a success; unnamed, that any does",
    "enrolment_stopped": "Probability that a decision stops enrolment, and leaves the trial to its "
    "last look",
    "reached_stage.NUMBER": "Probability that the trial gets as far as that stage",
    "decision.NAME": "Probability that a decision of that name holds for the arm at some look; "
    "with none named, for any",
    "selected": "Probability that the treatment is declared the winner",
    "selected_formula": "Closed form for selected: Bather's (2), (4) or (5)",
    "selected_approximation": "Approximation to selected that ignores overshoot: Bather's (9)",
    "selected_bound": "Heuristic upper bound on selected: Bather's (10)",
    "rejection": "Probability that the treatment is declared different, by the test or a decision; "
    "with none named, that any is",
    "rejection_better": "The same, for being declared better: the power",
    "rejection_worse": "The same, for being declared worse",
    "false_rejection": "Probability that any treatment whose null hypothesis is true is rejected",
    "worst_error": "The greatest type I error over all equal success probabilities, or risks",
    "worst_error_at": "The probability at which it is reached; the lowest, if there are several",
    "critical": "The least statistic that an unconditional exact test rejects",
    "frontier_power": "The power at which the design is set against the frontier",
    "frontier_failures": "The fewest failures that any design and test of that level can expect "
    "at that power",
    "frontier_gap": "The design's own failures less those, averaged over which arm is the better",
    "undefined": "Share of trials whose test statistic does not exist; they count as not rejecting",
    "lower_error": "Probability that the lower limit of treatment minus control is above the truth",
    "upper_error": "Probability that the upper limit is below the truth",
    "coverage": "Probability that both limits exist, and have the truth between them",
    "bias": "Mean error of the treatment's observed rate or mean, where it has a response; "
    "for times to an event, of its log hazard ratio; where arms open or fill, of its effect",
    "rmse": "Root mean square of that error",
    "no_response": "Share of trials in which the treatment has no response, and so no estimate",
    "regression_bias": "Mean error of the regression test's log odds ratio, difference in means or "
    "log hazard ratio, where it is defined",
    "regression_rmse": "Root mean square of that error",
    "model_estimate": "Mean of the model's final estimate of the arm's rate, mean or log hazard, "
    "at the reference levels and in the latest period",
    "model_estimate_sd": "SD of that estimate between trials",
    "model_effect": "Mean of the model's final estimate of the treatment's log odds ratio, "
    "difference in means or log hazard ratio",
    "model_effect_sd": "SD of that estimate between trials",
    "model_bias": "Mean error of model_effect; with no control, of model_estimate",
    "model_rmse": "Root mean square of that error",
    "model_coverage": "Probability that the model's 95% credible interval has that truth in it",
    "model_failed": "Mean share of a trial's fits of the model that fail",
    "model_no_events": "Mean share of a trial's fits in which an arm has no events, or only events",
    "correct_guesses": "Share of assignments guessed right by someone who knows the rule's state",
}

#: The metrics that are the share of trials in which something happened.
PROPORTIONS = frozenset(
    {"ordering", "wrong_majority", "selected", "rejection", "undefined", "no_response"}
    | {"lower_error", "upper_error", "stopped_success", "stopped_futility", "undecided", "dropped"}
    | {"promoted", "suspended", "enrolment_stopped", "reached_stage.NUMBER"}
    | {"stopped_harm", "stopped_equivalence", "reversed", "graduated", "decision.NAME", "coverage"}
    | {"model_coverage", "ended_with_graduate", "decided"}
    | {"won", "opened", "rejection_better", "rejection_worse", "false_rejection"}
)
#: The metrics that add up over treatments or orders, so that "a or b" has a meaning.
ADDITIVE = frozenset({"allocation", "patients", "won", "allocation_limit", "ordering", "selected"})


def entry(metric: str) -> str:
    """Return the name under which a metric is listed here."""
    family, dot, _ = metric.partition(".")
    if not dot:
        return metric
    if family == "reached_stage":
        return f"{family}.NUMBER"
    if metric.startswith(DECISION):
        return f"{family}.NAME"
    if "=" not in metric:
        return "METRIC.ENDPOINT"
    return f"{family}.LEVEL" if f"{family}.LEVEL" in METRICS else family


@cache
def place_of(metric: str) -> int:
    """Return where a metric comes in a table. One that is not listed here comes last."""
    listed = list(METRICS)
    return listed.index(entry(metric)) if entry(metric) in METRICS else len(listed)
