"""One trial with looks, as a diary of events taken in the order of time."""

import heapq
from collections import defaultdict

from twin.allocation import Randomizer
from twin.decisions import Committee
from twin.evidence import Evidence
from twin.patients import draw_levels, draw_patient
from twin.protocol import END
from twin.roster import Roster
from twin.trial import arrival_times, response_time

#: At one moment, a patient comes first, then responses, and then a look by the calendar.
ARRIVAL, EARLY_RESPONSE, RESPONSE, CALENDAR = range(4)


class MonitoredTrial:
    def __init__(self, protocol, chance):
        self.protocol, self.chance = protocol, chance
        self.patients = []
        self.known = []  # the patients whose responses are in, in the order that they came
        self.roster = Roster(protocol)
        self.committee = Committee(protocol, protocol.first_arms, self.roster.waiting())
        self.randomizer = Randomizer(protocol, chance)
        self.counts_at = {}  # the patients on each arm, at each look that was held
        self.time_of = {}  # the time of each such look
        self.judged_at = defaultdict(float)  # the time of each arm's last look
        self.times = arrival_times(protocol.scenario, chance)
        self.diary = []
        for i in range(1, protocol.patients + 1):
            self.enter(self.times[i], ARRIVAL, i)
        if protocol.clock == "time":
            for look in protocol.looks[:-1]:
                self.enter(look, CALENDAR, look)

        while self.diary:  # after a stop, it goes on only to collect the responses
            now, event, which = heapq.heappop(self.diary)
            if event == ARRIVAL and which == len(self.patients) + 1:
                self.tick("patients", which - 1, self.times[which - 1])
                self.admit(now)
                self.enroll(which, now)
            elif event == EARLY_RESPONSE:
                self.patients[which - 1].early_pending = False
            elif event == RESPONSE:
                self.learn(self.patients[which - 1], now)
            elif event == CALENDAR and (self.enrolling() or now < self.last_awaited()):
                self.look(which, now)
        self.look(END, self.last_awaited())

    def enter(self, time, event, which):
        heapq.heappush(self.diary, (round(time, 10), event, which))

    def counts(self):
        return [sum(p.arm == k for p in self.patients) for k in self.protocol.arms]

    def evidence(self):
        return Evidence(self.protocol, list(self.known))

    def enrolling(self):
        room = len(self.patients) < self.protocol.patients and self.roster.has_room()
        return room and not self.committee.verdict

    def admit(self, now):
        if self.enrolling():
            self.committee.admit(self.roster.admit(len(self.patients), self.times, now))

    def enroll(self, i, now):
        if not self.enrolling():
            return
        protocol, chance, roster = self.protocol, self.chance, self.roster
        levels = draw_levels(protocol, chance)
        arm = chance.pick(self.randomizer.next_patient(self, levels))
        patient = draw_patient(protocol, i, levels, arm, chance)
        patient.period, patient.alongside = roster.period, roster.taking()
        patient.due = response_time(protocol.scenario.get("delay", 0), self.times, i, arm, chance)
        self.patients.append(patient)
        self.enter(patient.due, RESPONSE, i)
        if protocol.early:
            sooner = protocol.early.get("delay", 0)
            in_patients = isinstance(protocol.scenario["delay"], int)
            self.enter(self.times[i + sooner] if in_patients else now + sooner, EARLY_RESPONSE, i)
        if self.counts()[arm] == protocol.max_patients[arm]:
            roster.close(arm, now)

    def learn(self, patient, now):
        patient.pending = False
        if patient.outcome is None:
            return
        self.known.append(patient)
        self.tick("responses", len(self.known), now)
        if patient.outcome == 0:
            self.tick("events", sum(p.outcome == 0 for p in self.known), now)

    def last_arrival(self):
        return self.times[len(self.patients)]

    def duration(self):
        return max([self.last_arrival(), *(p.due for p in self.patients if p.outcome is not None)])

    def last_awaited(self):
        """A fixed delay is waited out even for a patient who is lost. A random one is not."""
        delay = self.protocol.scenario.get("delay", 0)
        if isinstance(delay, int) or delay["distribution"] == "fixed":
            return round(max([self.last_arrival(), *(p.due for p in self.patients)]), 10)
        return round(self.duration(), 10)

    def tick(self, clock, reading, now):
        if clock == self.protocol.clock and reading in self.protocol.looks:
            self.look(reading, now)

    def look(self, look, now):
        committee = self.committee
        if committee.verdict:
            return
        pending = [sum(p.pending for p in self.patients if p.arm == k) for k in self.protocol.arms]
        to_come = self.protocol.patients - len(self.patients)
        self.counts_at[look], self.time_of[look] = self.counts(), now
        if not self.patients:
            return
        judged = list(committee.open)
        self.judged_at |= dict.fromkeys(judged, now)
        committee.look(look, self.evidence(), pending, to_come)
        for k in judged:
            if k not in committee.open:
                self.roster.close(k, now)
        if self.enrolling():
            self.randomizer.after_look(self)
