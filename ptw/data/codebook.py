"""The value labels and missing-value codes that a SAS, Stata or SPSS file declares."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Codebook:
    """A codebook holds what the file declares about the codes of one column."""

    #: The label of each code that has one.
    labels: Mapping[str, str] = field(default_factory=dict)
    #: The codes that stand for a missing value.
    missing: frozenset[str] = frozenset()
