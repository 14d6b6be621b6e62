import ptw


class Gap(ptw.Stopping):
    """Stop when a treatment's mean is far ahead of the control's, and drop one that is far behind."""

    name = "gap"
    actions = ("success", "drop")

    class Keys(ptw.Stopping.LookKeys):  # looks, every, first and clock
        ahead: float = 0.4
        behind: float = 0.2

    def judge(self, look):
        look.decide("success", self.lead, above=self.keys.ahead)
        if not look.last:
            look.decide("drop", self.lead, below=-self.keys.behind)

    def lead(self, data):
        means = data.counts.means()
        return means[1:] - means[0]  # (treatments, trials); NaN passes no bound
