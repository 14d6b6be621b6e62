"""What a design's claims assert, where they rest on more than the primary endpoint.

A claim asserts something of the endpoint of each of its conditions. With `and` there may be two,
and the claim is false if its null is true on either. The claims that are about the same endpoints
make up one hypothesis.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ptw.parts.comparisons import NullMargins
from ptw.parts.endpoint_names import PRIMARY


class Assertion(NamedTuple):
    """This is what some claims say of one endpoint."""

    margins: NullMargins
    #: The true means that they must pass, if they are `against` fixed values.
    benchmarks: NullMargins | None = None

    def joined(self, other: "Assertion") -> "Assertion":
        """Return the weaker of the two on each side, which is what sets a null hypothesis."""
        benchmarks = self.benchmarks if other.benchmarks is None else other.benchmarks
        if self.benchmarks is not None and other.benchmarks is not None:
            benchmarks = self.benchmarks | other.benchmarks
        return Assertion(self.margins | other.margins, benchmarks)


#: By endpoint, what a claim asserts. The endpoint of its first condition is first.
Claim = Mapping[str, Assertion]


def hypotheses_of(claims: Iterable[Claim]) -> list[Claim]:
    """Join the claims that are about the same endpoints. An empty claim asserts nothing."""
    found: dict[frozenset[str], Claim] = {}
    for claim in filter(None, claims):
        earlier = found.get(frozenset(claim), claim)
        found[frozenset(claim)] = {name: one.joined(claim[name]) for name, one in earlier.items()}
    return list(found.values())


def on_primary(claim: Claim) -> NullMargins:
    """Return a claim's margins on the primary; if it sets none, its directions with no margin."""
    if not claim:
        return NullMargins()
    if PRIMARY in claim:
        return claim[PRIMARY].margins
    benefit, harm = next(iter(claim.values())).margins
    return NullMargins(None if benefit is None else 0.0, None if harm is None else 0.0)
