"""One scenario's figures, however they were found."""

from dataclasses import dataclass, field

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.moments import Figure, Summary


@dataclass
class Answer:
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
    #: What a simulation's figures were made from.
    summary: Summary = field(default_factory=Summary)
