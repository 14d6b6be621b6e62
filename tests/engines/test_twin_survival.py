"""Times to an event, retraced one trial at a time from each patient's arrival and fate."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import close, simulated, watched

from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.simulate import simulate_trials

PATIENTS, BOUND, PRIOR = 24, 1.3, (1.0, 4.0)
ACCRUALS = {
    "even": {"rate": 2},
    "poisson": {"rate": 2, "process": "poisson"},
    "paused": {"rates": [4, 0, 2], "changes": [2, 5]},
    "poisson, paused": {"rates": [4, 0, 2], "changes": [2, 5], "process": "poisson"},
}
LOOKS = {"patients": [8, 16], "events": [4, 9], "time": [3.3, 8.1, 12.7]}
ENDS = [{"follow_up": 4}, {"events": 12}, {"events": 15, "follow_up": 1.5}, {"events": 22}]


class Person(NamedTuple):
    arm: int
    entry: float
    time: float
    event: bool


def scenario_of(keys):
    (scenario,) = open_study({"seed": 1, "design": {"rule": "complete"}} | keys).scenarios
    return scenario


def people_of(scenario, ended, trial):
    record, size = ended.record, ended.enrolled[trial]
    entry = scenario.timeline.entry[:, 0] if record.entry is None else record.entry[:, trial]
    columns = (record.arm[:, trial], entry, record.response[:, trial], record.event[:, trial])
    return [Person(*row) for row in zip(*(column[:size] for column in columns), strict=True)]


def known(people, now, arm):
    """Each patient's time at risk so far, and whether it ended in an event."""
    return [
        (p.time, p.event) if p.entry + p.time <= now else (now - p.entry, False)
        for p in people
        if p.arm == arm and p.entry <= now
    ]


def totals(people, now):
    arms = [known(people, now, arm) for arm in (0, 1)]
    return [sum(e for _, e in arm) for arm in arms], [sum(t for t, _ in arm) for arm in arms]


def chance_longer(people, now):
    (d0, d1), (t0, t1) = totals(people, now)
    return stats.beta.cdf((PRIOR[1] + t1) / (2 * PRIOR[1] + t0 + t1), PRIOR[0] + d1, PRIOR[0] + d0)


def log_rank(people, now):
    rows = [(time, event, arm) for arm in (0, 1) for time, event in known(people, now, arm)]
    score = variance = 0.0
    for time, _, arm in (row for row in rows if row[1]):
        at_risk = [other for t, _, other in rows if t >= time]
        share = sum(at_risk) / len(at_risk)
        score, variance = score + share - arm, variance + share * (1 - share)
    return score / math.sqrt(variance) if variance else math.nan


def times_of_looks(people, clock, end):
    """The interim looks and the end, if these were all the patients."""
    events = sorted(p.entry + p.time for p in people if p.event) + [math.inf] * PATIENTS
    last = events[end["events"] - 1] if "events" in end else math.inf
    if len(people) == PATIENTS:
        gone = max(p.entry + p.time for p in people)
        last = min(last, people[-1].entry + end["follow_up"] if "follow_up" in end else gone)
    looks = {
        "patients": [people[n - 1].entry for n in LOOKS["patients"] if n <= len(people)],
        "events": [events[n - 1] for n in LOOKS["events"]],
        "time": LOOKS["time"],
    }[clock]
    return [look for look in looks if look < last], last


@pytest.mark.parametrize("clock", LOOKS)
@pytest.mark.parametrize("accrual", ACCRUALS)
@pytest.mark.parametrize("end", ENDS, ids=str)
def test_rules_and_looks_see_just_what_is_known(clock, accrual, end):
    turn = list(LOOKS).index(clock) + list(ACCRUALS).index(accrual)
    sign, every = (-1) ** turn, [1, "look"][(turn // 2 + ENDS.index(end)) % 2]
    decision = {"when": "z", "above": BOUND, "then": "success"}
    scenario = scenario_of(end | {
        "patients": PATIENTS,
        "accrual": ACCRUALS[accrual],
        "dropout": {"t2": {"share": 0.3, "by": 4}},
        "treatments": {"median": [2, 3], "shape": 1.3, "better": "lower" if sign < 0 else "higher"},
        "analysis": {"test": "log-rank"},
        "stopping": {"clock": clock, "looks": LOOKS[clock], "decision": [decision]},
        "design": {"rule": "thompson", "prior": list(PRIOR), "update_every": every},
    })  # fmt: skip
    given = {}

    def watch(numbers, shares, *_):
        for number, share in zip(numbers, shares[1], strict=True):
            given.setdefault(number, []).append(share)

    ended = watched(scenario, range(6), watch)
    statistics = sign * scenario.test.statistic(final_data(ended, scenario))[0]
    for trial, number in enumerate(ended.number):
        people = people_of(scenario, ended, trial)
        looks, last = times_of_looks(people, clock, end)
        wins = [now for now in (*looks, last) if sign * log_rank(people, now) >= BOUND]
        now = min(wins, default=last)
        assert ended.now[trial] == pytest.approx(now) and ended.decision_state.stop_reason[
            trial
        ] == bool(wins)
        assert people[-1].entry <= now
        if len(people) < PATIENTS and ended.record.entry is None:
            assert scenario.timeline.entry[len(people), 0] >= now
        events, exposure = totals(people, now)
        assert list(ended.counts.responses[:, trial]) == events
        assert list(ended.counts.total[:, trial]) == pytest.approx(exposure)
        assert statistics[trial] == pytest.approx(log_rank(people, now), nan_ok=True)
        for place, (person, share) in enumerate(zip(people, given[number], strict=True)):
            updated = max((look for look in looks if look < person.entry), default=0)
            longer = chance_longer(people[:place], person.entry if every == 1 else updated)
            assert share == pytest.approx(longer if sign > 0 else 1 - longer, abs=1e-6)


def spent(pieces):
    """The cumulative hazard, from each piece's start and rate."""
    ends = [start for start, _ in pieces[1:]] + [np.inf]
    spans = list(zip(pieces, ends, strict=True))
    return lambda t: sum(rate * (np.clip(t, start, end) - start) for (start, rate), end in spans)


@pytest.mark.parametrize(
    ("treatments", "hazards"),
    [
        (
            {"median": [2, 5], "shape": [0.7, 2]},
            [lambda t: np.log(2) * (t / 2) ** 0.7, lambda t: np.log(2) * (t / 5) ** 2],
        ),
        (
            {"hazard": [1, 0.2], "period": [{"from": 1, "hazard": [0.1, 2]}], "better": "lower"},
            [spent([(0, 1), (1, 0.1)]), spent([(0, 0.2), (1, 2)])],
        ),
        (
            {"hazard": 0.5, "hazard_ratio": [1, 0.4], "effect_after": 1},
            [spent([(0, 0.5)]), spent([(0, 0.5), (1, 0.2)])],
        ),
        (
            {"median": 1, "shape": 2, "hazard_ratio": [1, 3], "effect_after": 0.5},
            [lambda t: np.log(2) * t**2, lambda t: np.log(2) * spent([(0, 1), (0.25, 3)])(t**2)],
        ),
    ],
)
def test_times_have_their_distribution_and_losses_theirs(treatments, hazards):
    dropout = {"share": {"t2": 0.4}, "by": 2}
    keys = {"patients": 10, "follow_up": 1, "treatments": treatments, "dropout": dropout}
    record = simulate_trials(scenario_of(keys), range(3000)).record
    for arm, loss in enumerate((0, -math.log(0.6) / 2)):
        times, event = record.response[record.arm == arm], record.event[record.arm == arm]
        assert stats.kstest(hazards[arm](times) + loss * times, "expon").pvalue > 1e-5
        assert close((np.sum(~event), math.sqrt(np.sum(~event))), loss * times.sum())


def test_patients_arrive_at_the_rate_of_the_time():
    keys = {"patients": 12, "follow_up": 1, "treatments": {"median": [1, 1]}}
    even = scenario_of(keys | {"accrual": ACCRUALS["paused"]}).timeline.entry[:12, 0]
    assert list(even) == pytest.approx([*np.arange(1, 9) / 4, 5.5, 6, 6.5, 7])
    poisson = scenario_of(keys | {"accrual": ACCRUALS["poisson, paused"]})
    entry = simulate_trials(poisson, range(2000)).record.entry
    gaps = np.diff(spent([(0, 4), (2, 0), (5, 2)])(entry), axis=0, prepend=0)
    assert stats.kstest(gaps.ravel(), "expon").pvalue > 1e-5
    assert not ((entry > 2) & (entry < 5)).any()


@pytest.mark.parametrize(
    "more",
    [
        {"follow_up": 2},
        {"events": 14, "accrual": ACCRUALS["poisson"]},
        {"follow_up": 2, "stopping": {"rule": "spending", "shape": "pocock", "looks": [15]}},
    ],
    ids=["follow-up", "events", "spending"],
)
def test_the_randomization_test_holds_its_level_under_a_trend(more):
    keys = {"patients": 30, "seed": 1, "treatments": {"median": [2, 2]}, "trend": {"size": 3}}
    keys["design"] = {"rule": "thompson", "prior": [1, 2], "update_every": 3}
    keys["analysis"] = {"test": "randomization", "resamples": 19, "alpha": 0.2}
    keys["analysis"]["alternative"] = "better"
    estimate, error = simulated(keys | more, 2000)["rejection", ""]
    assert close((estimate, error), 0.2)


def test_a_conditional_test_counts_only_the_patients_who_were_enrolled():
    keys = {"patients": 30, "events": 8, "treatments": {"median": [1, 6]}}
    keys["analysis"] = {"test": "randomization", "resamples": 19, "alpha": 0.3, "conditional": True}
    scenario = scenario_of(keys)
    together = simulate_trials(scenario, range(12))
    alone = [simulate_trials(scenario, range(n, n + 1)) for n in together.number.tolist()]
    rejected = list(declared(together, scenario).better[0])
    assert rejected == [declared(one, scenario).better[0, 0] for one in alone] and sum(rejected) > 4
