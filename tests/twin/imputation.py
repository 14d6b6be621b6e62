"""The responses that a rule sees when pending ones are imputed from an early endpoint."""

from twin.inference import futures


def imputed(protocol, patients, arm, chance):
    """Draw a final response for each patient on the arm who has only an early one."""
    assume, prior = protocol.early.get("assume", "learned"), protocol.early.get("prior", (1, 1))
    seen = [p for p in patients if p.arm == arm and not p.early_pending]
    drawn = []
    for values in [(0, 1)] if assume == "independent" else [(0,), (1,)]:
        alike = [p for p in seen if p.early in values]
        known = [p.outcome for p in alike if not p.pending and p.outcome is not None]
        waiting = len(alike) - len(known)
        if isinstance(assume, list):
            link = assume[values[0]]
            drawn += [chance.pick([1 - link, link]) for _ in range(waiting)]
        elif waiting:
            ways = list(futures(known, waiting, prior))
            _, completed = ways[chance.pick([p for p, _ in ways])]
            drawn += completed[len(known) :]
    return drawn
