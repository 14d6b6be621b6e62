"""The responses that a rule sees when pending ones are imputed from an early endpoint."""

from twin.inference import futures


def imputed(protocol, patients, arm, chance):
    """Draw a final response for each patient on the arm who has only an early one."""
    assume, prior = protocol.early.get("assume", "learned"), protocol.early.get("prior", (1, 1))
    seen = [p for p in patients if p.arm == arm and p.early is not None and not p.early_pending]
    drawn = []
    for values in [(0, 1)] if assume == "independent" else [(0,), (1,)]:
        alike = [p for p in seen if p.early in values]
        waiting = sum(p.pending for p in alike)
        if isinstance(assume, list):
            link = assume[values[0]]
            drawn += [chance.pick([1 - link, link]) for _ in range(waiting)]
        elif waiting:
            known = [p.outcome for p in alike if not p.pending]
            ways = list(futures(known, waiting, prior))
            _, completed = ways[chance.pick([p for p, _ in ways])]
            drawn += completed[len(known) :]
    return drawn
