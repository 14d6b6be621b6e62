"""Cox's stratified model with Efron's ties, written out and maximized by SciPy."""

import numpy as np
from scipy import optimize


def stratified_cox(treated, time, event, stratum):
    """The log hazard ratio and its standard error."""
    treated, time, stratum = map(np.asarray, (treated, time, stratum))
    event = np.asarray(event, bool)

    def loss(log_ratio):
        risk, total = np.exp(log_ratio * treated), 0.0
        for level, at in set(zip(stratum[event], time[event], strict=True)):
            at_risk = (stratum == level) & (time >= at)
            ended = at_risk & event & (time == at)
            shares = np.arange(ended.sum()) / ended.sum()
            total += np.log(risk[at_risk].sum() - shares * risk[ended].sum()).sum()
            total -= np.log(risk[ended]).sum()
        return total

    best, step = optimize.minimize_scalar(loss).x, 1e-3
    information = (loss(best + step) - 2 * loss(best) + loss(best - step)) / step**2
    return best, information**-0.5
