"""One trial with looks, as a diary of events taken in the order of time."""

import heapq
from dataclasses import dataclass

from twin.allocation import Randomizer
from twin.decisions import Committee
from twin.protocol import END
from twin.rules import History
from twin.trial import arrival_times, each, response_time

#: At one moment, a patient comes first, then responses, and then a look by the calendar.
ARRIVAL, RESPONSE, CALENDAR = range(3)


@dataclass
class Patient:
    arm: int
    outcome: float | None  # None if it is lost
    due: float
    pending: bool = True


class MonitoredTrial:
    def __init__(self, protocol, chance):
        self.protocol, self.chance = protocol, chance
        self.history, self.patients = History(len(protocol.arms)), []
        self.committee, self.randomizer = Committee(protocol, protocol.arms), Randomizer(protocol)
        self.counts_at = {}  # the patients on each arm, at each look that was held
        self.times, self.diary = arrival_times(protocol.scenario, chance), []
        for i in range(1, protocol.patients + 1):
            self.enter(self.times[i], ARRIVAL, i)
        if protocol.clock == "time":
            for look in protocol.looks[:-1]:
                self.enter(look, CALENDAR, look)

        while self.diary:  # after a stop, it goes on only to collect the responses
            now, event, which = heapq.heappop(self.diary)
            if event == ARRIVAL:
                self.tick("patients", which - 1)
                self.enroll(which)
            elif event == RESPONSE:
                self.learn(self.patients[which - 1])
            elif not self.over(now):
                self.look(which)
        self.look(END)

    def enter(self, time, event, which):
        heapq.heappush(self.diary, (round(time, 10), event, which))

    def enroll(self, i):
        if self.committee.verdict:
            return
        protocol, chance = self.protocol, self.chance
        arm = chance.pick(self.randomizer.next_patient(self.history, self.committee.open))
        truth = protocol.truth[arm]
        if protocol.dropout and chance.pick([1 - protocol.dropout, protocol.dropout]):
            outcome = None
        elif protocol.binary:
            outcome = chance.pick([1 - truth, truth])
        else:
            outcome = chance.gauss(truth, each(protocol.scenario["treatments"].get("sd", 1), arm))
        due = response_time(protocol.scenario.get("delay", 0), self.times, i, arm, chance)
        self.patients.append(Patient(arm, outcome, due))
        self.history.assigned.append(arm)
        self.enter(due, RESPONSE, i)

    def learn(self, patient):
        patient.pending = False
        if patient.outcome is None:
            return
        self.history.known.append((patient.arm, patient.outcome))
        self.tick("responses", len(self.history.known))
        if patient.outcome == 0:
            self.tick("events", sum(y == 0 for _, y in self.history.known))

    def over(self, now):
        """A fixed delay is waited out even for a patient who is lost. A random one is not."""
        if len(self.patients) < self.protocol.patients:
            return False
        delay = self.protocol.scenario.get("delay", 0)
        fixed = isinstance(delay, int) or delay["distribution"] == "fixed"
        awaited = [p.due for p in self.patients if fixed or p.outcome is not None]
        return now >= round(max([self.times[self.protocol.patients], *awaited]), 10)

    def tick(self, clock, reading):
        if clock == self.protocol.clock and reading in self.protocol.looks:
            self.look(reading)

    def look(self, look):
        if self.committee.verdict:
            return
        pending = [sum(p.pending for p in self.patients if p.arm == k) for k in self.protocol.arms]
        to_come = self.protocol.patients - len(self.patients)
        self.counts_at[look] = self.history.counts()
        if not self.patients:
            return
        self.committee.look(look, self.history.responses(), pending, to_come)
        if to_come and not self.committee.verdict:
            self.randomizer.after_look(self.history, self.committee.open)
