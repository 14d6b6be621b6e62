"""What is decided at a look, from the responses known then."""

import math
from functools import lru_cache
from itertools import product

from twin.evidence import Evidence
from twin.inference import PHI, futures, prob_better, rejects, tail
from twin.posteriors import Beta, against_the_rest, all_within, beats, highest, lowest, posteriors
from twin.protocol import END
from twin.rules import mean

#: Quantities this close are equal but for the error of quadrature.
LEVEL = 1e-8


def leaders(values):
    return [k for k, value in values.items() if value >= max(values.values()) - LEVEL]


def laws_of_a_pair(protocol, evidence, arm):
    """Return the posteriors of the arm's controls and of the arm."""
    control, responses = protocol.control, list(evidence.responses)
    responses[control], _ = evidence.pair(arm)
    laws = posteriors(protocol, responses, protocol.priors, protocol.stopping.get("variance"))
    if protocol.controls == "adjusted":
        (size, level), _ = evidence.samples(arm) or ((0, 0), None)
        a, b = protocol.priors[control]
        laws[control] = Beta(a + size * level, b + size * (1 - level))
    return [laws[control], laws[arm]]


def final_test(protocol, evidence, arm):
    """Return "better", "worse" or "neither"; or "undefined" if the statistic does not exist."""
    analysis = protocol.analysis
    test, side = analysis.get("test"), analysis["alternative"]
    if test in ("bayes", "fisher"):
        control, treated = evidence.pair(arm)
        rejected = rejects(analysis, control, treated)
        if not rejected:
            return "undefined" if rejected is None else "neither"
        if side != "two-sided":
            benefit = side == "greater"
        elif test == "bayes":
            benefit = prob_better(control, treated, analysis["prior"]) > 0.5
        else:
            benefit = mean(treated) > mean(control)
        return "better" if benefit else "worse"
    z = evidence.z(arm)
    if z is None:
        return "undefined"
    if side != "less" and PHI(-z) <= tail(analysis):
        return "better"
    if side != "greater" and PHI(z) <= tail(analysis):
        return "worse"
    return "neither"


class Committee:
    """Holds all that has been decided. `verdict` is None while the trial goes on."""

    def __init__(self, protocol, arms, waiting=()):
        self.protocol = protocol
        self.open = list(arms)  # a full arm is among them, since it is still judged
        self.waiting = list(waiting)
        self.undefined = set()
        self.verdict, self.selected = None, []
        self.better, self.worse = set(), set()
        self.named = set()  # (name, arm), for each named decision that has held
        self.minutes = []  # (look, metric, arm), for each stop and each arm that left
        self.graduates = set()
        self.success = None  # (decision, look, the arms that met it, the arms open before it)

    def admit(self, arms):
        self.open = sorted([*self.open, *arms])
        self.waiting = [k for k in self.waiting if k not in arms]

    def considered(self, decision):
        if decision["when"] in ("best", "worst") and decision["then"] in ("success", "note"):
            return self.open
        return self.protocol.treatments(self.open)

    def quantity(self, decision, arm, evidence, pending=None, to_come=0):
        responses = evidence.responses
        protocol, control = self.protocol, self.protocol.control
        when, margin = decision["when"], decision.get("margin", 0)
        if when == "z":
            return evidence.z(arm)
        if when == "predictive":
            more = tuple(n + to_come // len(self.open) for n in pending)
            known = tuple(tuple(sorted(ys)) for ys in responses)
            return predictive(protocol, tuple(self.open), known, more, arm, decision.get("of"))
        if when in ("best", "worst") or control is None:
            variance = protocol.stopping.get("variance")
            laws = posteriors(protocol, responses, protocol.priors, variance)
            laws = [laws[k] for k in self.open]
        else:
            laws = laws_of_a_pair(protocol, evidence, arm)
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
        least, responses = decision.get("min_responses", 0), data[0].responses
        found = {
            k: self.quantity(decision, k, *data) if len(responses[k]) >= least else None
            for k in self.considered(decision)
        }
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
        if len(self.open) > 1 or (self.waiting and look != END):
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

    def test(self, evidence):
        for k in self.protocol.treatments(self.open):
            result = final_test(self.protocol, evidence, k)
            if result != "neither":
                arms = {"better": self.better, "worse": self.worse, "undefined": self.undefined}
                arms[result].add(k)

    def reversed_by(self, evidence, to_come):
        """Whether an early success is gone once all the responses are in."""
        if self.success is None:
            return False
        decision, look, arms, open_before = self.success
        if look == END:
            return False
        none_pending = [0 for _ in self.protocol.arms]
        before = Committee(self.protocol, open_before)
        still = set(before.meeting(decision, look, evidence, none_pending, to_come))
        if decision["then"] == "drop":  # the last one left won, unless one of these would stay
            return not arms <= still
        return not arms & still


def endings(known, more, lost, prior):
    """Each way that an arm's data can end, when each of `more` patients may be lost."""
    for n in range(more + 1):
        if responding := math.comb(more, n) * (1 - lost) ** n * lost ** (more - n):
            yield from ((responding * p, ys) for p, ys in futures(list(known), n, prior))


@lru_cache(maxsize=10_000)
def predictive(protocol, open_arms, known, more, arm, name):
    """Holds the final look on every way that binary data can end."""
    ways = [
        endings(known[k], more[k] * (k in open_arms), protocol.dropouts[k], protocol.priors[k])
        for k in protocol.arms
    ]
    total = 0
    for ending in product(*ways):
        final = Committee(protocol, open_arms)
        final.look(END, Evidence.of_lists(protocol, [ys for _, ys in ending]))
        if any(held == name for held, _ in final.named) if name else arm in final.better:
            total += math.prod(p for p, _ in ending)
    return total
