"""With domains, bounds hold for the levels of each domain, and not for the regimens.

A level's probability is the sum over its regimens. Each domain's are bounded as the arms of a plain
trial would be. To reach them, some patients on a level that has too much change to one that has too
little, and keep their levels in the other domains. So those domains' probabilities do not move.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.parts.arms import Arms
from ptw.parts.domains import Domain, find_level
from ptw.rules.bounds import BoundKeys, Bounds, among


class DomainBounds(Bounds):
    """These bounds take the open regimens to be every combination of the open levels."""

    def __init__(self, keys: BoundKeys, arms: Arms) -> None:
        self._domains = arms.domains
        self._in_domains = [
            Bounds(_keys_for(keys, domain, arms), Arms.of_levels(domain)) for domain in arms.domains
        ]
        self.any = any(bounds.any for bounds in self._in_domains)
        self.fixes_control = self._in_domains[0].fixes_control

    def check(self, *, closes: bool, leaves_one: bool = False, promotes: bool = False) -> None:
        for domain, bounds in zip(self._domains, self._in_domains, strict=True):
            try:
                bounds.check(closes=closes and len(domain.levels) > 2, promotes=promotes)
            except BadKey as error:
                raise BadKey(error.key, f"in {domain.name}, {error.problem}") from None

    def apply(self, weights: Floats, open: Array | None, control: Array | None = None) -> Floats:
        shares = weights if open is None else among(weights, open)
        for domain, bounds in zip(self._domains, self._in_domains, strict=True):
            if not bounds.any:
                continue
            given = domain.totals(shares)
            open_levels = np.ones(given.shape, bool) if open is None else domain.has_any(open)
            own_control = None if control is None else np.take(domain.level_of, control)
            bounded = bounds.apply(given, open_levels, own_control)
            wanted = np.where(open_levels.sum(axis=0) > 1, bounded, given)
            shares = _with_level_shares(shares, domain, given, wanted)
        return shares

    def words(self) -> str:
        if not self.any:
            return ""
        said = {
            domain.name: bounds.words().replace("The other arms", "The other levels")
            for domain, bounds in zip(self._domains, self._in_domains, strict=True)
            if bounds.any
        }
        alike = len(said) == len(self._domains) and len(set(said.values())) == 1
        if alike:
            said = {"each domain": said[self._domains[0].name]}
        lines = [f"In {where}, whose arms are its levels: {words}" for where, words in said.items()]
        lines.append(
            "To meet this, a patient's level may change in one domain, and stays in the others."
        )
        return " ".join(lines)


def _keys_for(keys: BoundKeys, domain: Domain, arms: Arms) -> BoundKeys:
    """Return the keys with only this domain's levels in any table by name."""
    own: dict[str, Any] = {}
    for key in ("floor", "cap"):
        given = getattr(keys, key)
        if not isinstance(given, Mapping):
            continue
        own[key] = {}
        for name, bound in given.items():
            its_domain, level = find_level(arms.domains, name, key)
            if its_domain != domain:
                continue
            if domain.treatments[level] in own[key]:
                raise BadKey(key, "names a level twice; keep one value")
            own[key][domain.treatments[level]] = bound
    return keys.model_copy(update=own)


def _with_level_shares(shares: Floats, domain: Domain, given: Floats, wanted: Floats) -> Floats:
    """Move the least probability between a domain's levels that turns `given` into `wanted`."""
    kept = np.divide(wanted, given, out=np.ones(given.shape), where=given > wanted)
    lacking = np.maximum(wanted - given, 0.0)
    gained = lacking / np.maximum(sum(lacking), 1e-300)
    # The axes are the later domains' levels, this one's, the earlier ones', and the trials.
    by_level = shares.reshape(-1, len(domain.levels), domain.alone[1], shares.shape[1])
    staying = by_level * kept[:, None]
    moving = sum(np.moveaxis(by_level - staying, 1, 0))
    staying += np.expand_dims(moving, 1) * gained[:, None]
    return np.asarray(staying.reshape(shares.shape))
