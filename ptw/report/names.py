"""Keys and metrics as a reader would name them."""

import math
import re
from collections.abc import Mapping, Sequence

from ptw.numerics.moments import Figure
from ptw.results.glossary import METRICS, entry
from ptw.results.overview import failures_are, with_error
from ptw.scenario.model import Scenario

#: The keys that have a value for each arm.
_OF_ARMS = {
    "success": "success probability",
    "risk": "risk",
    "mean": "mean",
    "sd": "SD",
    "median": "median",
    "hazard": "hazard",
    "hazard_ratio": "hazard ratio",
    "odds_ratio": "odds ratio",
}
_KEYS = _OF_ARMS | {
    "power": "exponent",
    "burn_in": "burn-in",
    "selection_bias.delta": "selection bias",
    **{f"stopping.{key}": f"bound for {key}" for key in ("success", "futility", "drop")},
}

_METRICS = {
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
    "correct_guesses": "Correct guesses",
}
#: The figures whose names do not define them.
TERMS = {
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


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def key_label(key: str) -> str:
    """As "mean on B" for mean.B. The names of arms stay as typed."""
    head, _, arm = key.partition(".")
    if arm and head in _OF_ARMS:
        return f"{_OF_ARMS[head]} on {arm}"
    plain = re.sub(r"^(analysis\.|stopping\.(?=decision))", "", key)
    return _KEYS.get(key) or re.sub("[._]", " ", plain)


def design_labels(designs: Mapping[str, Scenario]) -> dict[str, str]:
    """Each name in words, unless two would then be the same."""
    labels = {name: _design_label(name, scenario) for name, scenario in designs.items()}
    return labels if len(set(labels.values())) == len(labels) else {name: name for name in designs}


def _design_label(name: str, scenario: Scenario) -> str:
    """As "thompson, burn-in 60" for "thompson burn_in=60". Other names stay as typed."""
    keys = scenario.resolved
    known = "|".join(map(re.escape, [*keys, *keys["treatments"], *keys["design"]]))
    label = re.sub(rf" ((?:{known})(?:\.[\w.]+)?)=", lambda m: f", {key_label(m[1])} ", name)
    return name if label == name else label.replace("=", " ")


def metric_label(metric: str, scenarios: Sequence[Scenario]) -> str:
    if metric == "failures":
        return f"Expected {failures_are(scenarios)}"
    if metric == "frontier_gap":
        return f"{capital(failures_are(scenarios))} beyond the fewest possible at that power"
    label = _METRICS.get(entry(metric)) or METRICS.get(entry(metric), metric)
    return label.replace("{}", metric.partition(".")[2])


def regret_words(scenarios: Sequence[Scenario]) -> str:
    """What regret is, in the outcome's own unit."""

    def lost(scenario: Scenario) -> str:
        if scenario.outcome.cost == "failures":
            return f"number of extra {failures_are([scenario])}"
        return f"loss in the sum of the {'times to an event' if scenario.censored else 'responses'}"

    what = ", or ".join(dict.fromkeys(map(lost, scenarios)))
    return f"the expected {what} of the trial's patients, against all getting the best treatment"


def cell(figure: Figure | None, sign: str = "", digits: int = 4) -> str:
    """A figure with its error in brackets, or to so many digits. `sign` marks a positive one."""
    if figure is None or math.isnan(figure.estimate):
        return "–"
    estimate, error = with_error(figure._replace(estimate=figure.estimate + 0.0))  # no -0.0
    if not error and "." in estimate and "e" not in estimate:
        places = min(max(digits - 1 - math.floor(math.log10(abs(figure.estimate))), 1), 6)
        estimate = f"{figure.estimate:.{places}f}".rstrip("0").removesuffix(".")
    return sign * (figure.estimate > 0) + estimate + f" ({error})" * bool(error)
