"""A metric with the label that a report gives it."""

from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.results.verdicts import Verdict


class Measure(NamedTuple):
    """A measure is a labelled metric, of one treatment or of the whole trial."""

    label: str
    metric: str
    treatment: str = ""

    def figure(self, verdict: Verdict) -> Figure | None:
        """Return this measure's figure in one scenario, or None if it has none."""
        if self.metric == "false_rejection":
            # The raw metric is 0 where no null hypothesis holds, and that is no type I error.
            return verdict.error
        if self == REGRET_PER_100:
            return _regret_per_100(verdict)
        return verdict.figures.get((self.metric, self.treatment))


HORIZON_REGRET = Measure("Regret over the horizon", "regret_total")
#: This scales regret, and not failures: under a trend, a short trial's patients have other risks.
REGRET_PER_100 = Measure("Regret per 100 patients", "regret_per_100")


def _regret_per_100(verdict: Verdict) -> Figure | None:
    regret = verdict.figures.get(("regret", ""))
    size = verdict.figures.get(("sample_size", ""))
    if regret is None or size is None:
        return None
    ratio = regret.estimate / size.estimate
    # This bounds the ratio's error, whatever the correlation of regret and size.
    error = (regret.mcse + abs(ratio) * size.mcse) / size.estimate
    if error <= 1e-5 * abs(ratio):  # so small an error would only add digits
        error = 0.0
    return Figure(REGRET_PER_100.metric, "", 100 * ratio, 100 * error)
