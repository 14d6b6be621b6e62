"""When the arms of a platform open, fill and leave."""

import math


class Roster:
    def __init__(self, protocol):
        self.protocol = protocol
        self.opened_at = dict.fromkeys(protocol.first_arms, 0)
        self.closed_at = {}
        self.period = 0

    def taking(self):
        """Return the arms that can take the next patient."""
        return [k for k in sorted(self.opened_at) if k not in self.closed_at]

    def waiting(self):
        return [k for k in self.protocol.arms if k not in self.opened_at]

    def close(self, arm, now):
        if arm not in self.closed_at:
            self.closed_at[arm] = now
            self.period += 1

    def opening_time(self, arm, enrolled, times):
        """Return the time at which the arm opens, as far as it is known with so many enrolled."""
        when = self.protocol.opens[arm]
        if isinstance(when, int):
            return times[when] if enrolled >= when else math.inf
        after = self.protocol.names.index(when["after"]) if "after" in when else None
        return min(when.get("time", math.inf), self.closed_at.get(after, math.inf))

    def admit(self, enrolled, times, now):
        """Open the arms whose turn has come, as the next patient arrives, and return them."""
        due = {k: self.opening_time(k, enrolled, times) for k in self.waiting()}
        due = {k: time for k, time in due.items() if time <= now + 1e-9}
        self.opened_at |= due
        self.period += len(due)
        return list(due)

    def has_room(self):
        """Return whether any treatment is open or waiting."""
        return bool(self.protocol.treatments(self.taking() + self.waiting()))
