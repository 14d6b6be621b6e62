"""One scenario's figures, however they were found."""

from dataclasses import dataclass, field

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.moments import Figure, LookSummary, Summary
from ptw.results.metrics import figures_of
from ptw.scenario.scenario import Scenario


@dataclass
class Answer:
    """An answer holds a scenario's figures, and what else its method found."""

    method: str
    figures: list[Figure]
    #: If exact, (steps, arms): the mean probabilities of each patient; empty under a stopping rule.
    path: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: From enumeration, (arms, patients + 1): the chance of each count on each arm.
    distribution: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: What simulation gives, and this answer lacks.
    missing: list[str] = field(default_factory=list)
    #: The figures of each look, with its number from 1.
    looks: list[tuple[int, Figure]] = field(default_factory=list)
    #: Each (points, 2), by the name of its table. Of scenarios that share one, the first has it.
    curves: dict[str, Floats] = field(default_factory=dict)
    #: What a simulation's figures were made from.
    summary: Summary = field(default_factory=Summary)


def exact_answer(
    method: str, scenario: Scenario, summary: Summary, path: Floats, distribution: Floats,
    at_looks: LookSummary,
) -> Answer:  # fmt: skip
    """Make an answer from the summary of every finished state."""
    prior = scenario.design_prior
    # A tilted prior is applied to the finished trials only.
    tilted = bool(prior and prior.tilted)
    if tilted or scenario.stopping or scenario.platform.any:
        path = np.zeros((0, 0))
    figures = figures_of(scenario, summary, exact=True)
    missing = []
    if prior and scenario.test:
        missing += ["bias", "rmse", "lower_error", "upper_error", "coverage"]
    if prior and any(figure.metric == "rejection" for figure in figures):
        missing.append("false_rejection")
    looks = at_looks.figures(1.0, exact=True)
    if tilted and looks:
        missing.append("looks")
        looks = []
    return Answer(method, figures, path, distribution, missing, looks)
