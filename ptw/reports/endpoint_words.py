"""A scenario's other endpoints and its visits, in plain words."""

from collections.abc import Callable, Iterable

from ptw.numerics.imputation import FEWEST_PAIRS
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.arms import joined
from ptw.parts.endpoint_names import EARLY
from ptw.scenario.scenario import Scenario


def endpoint_lines(scenario: Scenario, topics: Iterable[Callable[[Scenario], str]]) -> list[str]:
    """Describe each `[[endpoint]]`. The `topics` describe an outcome, as they do the primary."""
    lines = []
    for name, own in scenario.endpoints.items():
        if name == EARLY and scenario.trial.early:
            continue
        if own.score:
            sentences = [_sum(scenario, own), own.outcome.words()]
        else:
            sentences = [*(topic(own) for topic in topics), _correlation(own)]
        if name in scenario.visits:
            sentences.append("It is a visit, from which the primary is imputed.")
        lines.append(f"“{name}”: {' '.join(filter(None, sentences))}")
    if lines and not scenario.steady:
        lines.append("Any trend, covariate's effect or selection bias acts on the primary alone.")
    return lines


def _sum(scenario: Scenario, score: Scenario) -> str:
    terms = []
    for name, weight in score.score.items():
        outcome = scenario.of(name).outcome
        value = {
            Likelihood.BINOMIAL: "a success" if outcome.sign > 0 else "an event",
            Likelihood.MULTINOMIAL: "each unit of utility",
        }.get(likelihood_of(outcome), "each unit")
        terms.append(f"{weight:g} for {value} on “{name}”")
    return f"A score of {joined(terms)}. It is known with the last of these, and lost with any."


def _correlation(own: Scenario) -> str:
    assert own.endpoint_keys is not None
    correlation = own.endpoint_keys.correlation
    if not correlation:
        return "On each arm it is independent of the primary."
    how = "well" if correlation > 0 else "badly"
    return (
        f"Its latent normal has a correlation of {correlation:g} with the primary's, so a patient "
        f"who does well on the primary tends to do {how} on it."
    )


def imputation_words(scenario: Scenario) -> str:
    """Say how pending responses are imputed from the visits that `[[endpoint]]` tables list."""
    names = [f"“{name}”" for name in scenario.visits]
    source = names[0] if len(names) == 1 else f"the latest seen of {joined(names)}"
    if likelihood_of(scenario.outcome) is Likelihood.NORMAL:
        link = (
            "a regression on each arm's patients who have both, with a flat prior, once there are "
            f"{FEWEST_PAIRS} of them"
        )
    else:
        link = "a table of each arm's patients who have both, with 1 added to every count"
    return f"each pending response is drawn anew from {source}. The link is {link}."
