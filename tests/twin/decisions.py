"""What is decided at a look, from the responses known then."""

import math
from functools import lru_cache
from itertools import product

from twin.inference import futures, prob_better, rank_z, rejects, wald_error
from twin.posteriors import against_the_rest, all_within, beats, highest, lowest, posteriors
from twin.protocol import END
from twin.rules import mean

#: Quantities this close are equal but for the error of quadrature.
LEVEL = 1e-8


def leaders(values):
    return [k for k, value in values.items() if value >= max(values.values()) - LEVEL]


def z_statistic(protocol, control, treated):
    if protocol.analysis.get("test") == "mann-whitney":
        return rank_z(control, treated)
    error = wald_error(control, treated, protocol.binary)
    return error and (mean(treated) - mean(control)) / error


class Committee:
    """Holds all that has been decided. `verdict` is None while the trial goes on."""

    def __init__(self, protocol, arms):
        self.protocol, self.open = protocol, list(arms)
        self.verdict, self.selected = None, []
        self.better, self.worse = set(), set()
        self.named = set()  # (name, arm), for each named decision that has held
        self.minutes = []  # (look, metric, arm), for each stop and each arm that left
        self.graduates = set()
        self.success = None  # (decision, look, the arms that met it, the arms open before it)

    def considered(self, decision):
        if decision["when"] in ("best", "worst") and decision["then"] in ("success", "note"):
            return self.open
        return self.protocol.treatments(self.open)

    def quantity(self, decision, arm, responses, pending=None, to_come=0):
        protocol, control = self.protocol, self.protocol.control
        when, margin = decision["when"], decision.get("margin", 0)
        if when == "z":
            return z_statistic(protocol, responses[control], responses[arm])
        if when == "predictive":
            more = tuple(n + to_come // len(self.open) for n in pending)
            known = tuple(tuple(sorted(ys)) for ys in responses)
            return predictive(protocol, tuple(self.open), known, more, arm, decision.get("of"))
        laws = posteriors(protocol, responses, protocol.priors, protocol.stopping.get("variance"))
        among_all = when in ("best", "worst") or control is None
        laws = [laws[k] for k in (self.open if among_all else (control, arm))]
        if None in laws:
            return None
        if when == "equivalent":
            return all_within(laws, margin)
        if when == "better":
            return beats(laws[1], laws[0], margin)
        if when == "worse":
            return beats(laws[0], laws[1], margin)
        return against_the_rest(highest if when == "best" else lowest, laws)[self.open.index(arm)]

    def meeting(self, decision, look, *data):
        """The arms for which the decision holds, with their quantities."""
        found = {k: self.quantity(decision, k, *data) for k in self.considered(decision)}
        met = {k: x for k, x in found.items() if self.protocol.holds(decision, look, x)}
        return {} if decision["then"] == "futility" and met != found else met

    def look(self, look, *data):
        for decision in self.protocol.decisions:
            again = self.protocol.applies(decision, look)
            while again and not self.verdict and (met := self.meeting(decision, look, *data)):
                self.act(decision, look, met)
                again = decision["then"] in ("drop", "graduate")
        if look == END and not self.verdict and self.protocol.analysis is not None:
            self.test(data[0])
        if look == END and not self.verdict and self.graduates:
            self.minutes.append((look, "ended_with_graduate", None))

    def act(self, decision, look, met):
        then, control = decision["then"], self.protocol.control
        grounds = decision, look, set(met), self.open
        if "name" in decision:
            self.named |= {(decision["name"], k) for k in met}
        if then in ("drop", "graduate"):
            self.leave(then, look, met)
        elif then == "success":
            self.better |= set(self.protocol.treatments(met))
            if control in met:
                self.worse |= set(self.protocol.treatments(self.open))
            self.stop("success", look, leaders(met))
        elif then != "note":
            if then == "harm":
                self.worse |= set(met)
            self.stop(then, look, [control])
        if self.verdict == "success":
            self.success = grounds

    def leave(self, how, look, arms):
        control = self.protocol.control
        self.open = [k for k in self.open if k not in arms]
        self.minutes += [(look, "dropped" if how == "drop" else "graduated", k) for k in arms]
        if how == "graduate":
            self.better |= set(arms)
            self.graduates |= set(arms)
        if len(self.open) > 1:
            return
        if how == "graduate":
            self.stop("success", look, [])
        elif control is None and self.open:
            self.better |= set(self.open)
            self.stop("success", look, self.open)
        else:
            self.stop("futility", look, [control])

    def stop(self, verdict, look, selected):
        self.verdict, self.selected = verdict, selected
        if verdict == "futility" and self.graduates:
            self.minutes.append((look, "ended_with_graduate", None))
        else:
            self.minutes.append((look, f"stopped_{verdict}", None))

    def test(self, responses):
        analysis = self.protocol.analysis
        for k in self.protocol.treatments(self.open):
            control, treated = responses[self.protocol.control], responses[k]
            if not rejects(analysis, control, treated, self.protocol.binary):
                continue
            if analysis["alternative"] != "two-sided":
                benefit = analysis["alternative"] == "greater"
            elif analysis.get("test") == "bayes":
                benefit = prob_better(control, treated, analysis["prior"]) > 0.5
            elif analysis.get("test") == "fisher":
                benefit = mean(treated) > mean(control)
            else:
                benefit = z_statistic(self.protocol, control, treated) > 0
            (self.better if benefit else self.worse).add(k)

    def reversed_by(self, responses, to_come):
        """Whether an early success is gone once these, all the responses, are in."""
        if self.success is None:
            return False
        decision, look, arms, open_before = self.success
        if look == END:
            return False
        none_pending = [0 for _ in responses]
        before = Committee(self.protocol, open_before)
        still = set(before.meeting(decision, look, responses, none_pending, to_come))
        if decision["then"] == "drop":  # the last one left won, unless one of these would stay
            return not arms <= still
        return not arms & still


def endings(protocol, known, more, prior):
    """Each way that an arm's data can end, when each of `more` patients may be lost."""
    lost = protocol.dropout
    for n in range(more + 1):
        if responding := math.comb(more, n) * (1 - lost) ** n * lost ** (more - n):
            yield from ((responding * p, ys) for p, ys in futures(list(known), n, prior))


@lru_cache(maxsize=10_000)
def predictive(protocol, open_arms, known, more, arm, name):
    """Holds the final look on every way that binary data can end."""
    ways = [
        endings(protocol, known[k], more[k] * (k in open_arms), protocol.priors[k])
        for k in protocol.arms
    ]
    total = 0
    for ending in product(*ways):
        final = Committee(protocol, open_arms)
        final.look(END, [ys for _, ys in ending])
        if any(held == name for held, _ in final.named) if name else arm in final.better:
            total += math.prod(p for p, _ in ending)
    return total
