"""Who wins, and how large the trial is, where it can stop early."""

from ptw.numerics.moments import Figure
from ptw.report.outline import Outline
from ptw.scenario.study import show

_SIZES = {"05": "5%", "25": "25%", "50": "median", "75": "75%", "95": "95%"}


def endings(outline: Outline) -> tuple[list[list[str]], str]:
    """The table's rows, and what to say of them. No rows if nothing stops."""
    scenarios = [
        s for s in outline.scenarios if s.stopping and outline.figure(s, "sample_size_q50")
    ]
    if not scenarios:
        return [], ""

    def each(metric: str, treatment: str = "") -> list[Figure | None]:
        return [outline.figure(scenario, metric, treatment) for scenario in scenarios]

    names = dict.fromkeys(name for scenario in scenarios for name in scenario.names)
    wins = {f"“{name}” wins": each("won", name) for name in names}
    wins = {label: own for label, own in wins.items() if any(f and f.estimate for f in own)}
    undone = any(each("reversed"))
    chances = wins | ({"Reversed": each("reversed")} if undone else {})
    sizes = {f"Size: {label}": each(f"sample_size_q{key}") for key, label in _SIZES.items()}
    columns = [(own, ".4f") for own in chances.values()] + [(own, ",.0f") for own in sizes.values()]
    rows = [
        [
            scenario.name,
            *(show(scenario.value(key)) for key in outline.keys),
            *(format(f.estimate, form) if (f := own[place]) else "–" for own, form in columns),
        ]
        for place, scenario in enumerate(scenarios)
    ]
    errors = (f.mcse for own in chances.values() for f in own if f and f.mcse > 0)
    error = max(errors, default=0.0)
    words = [
        "An arm wins if the stopping rule ends the trial with it as the winner." * bool(wins),
        "“Reversed” is the probability of a stop for success that is no longer past its bound "
        "once the pending responses are in." * undone,
        "The sizes are quantiles of the patients enrolled.",
        f"A probability's Monte Carlo error is at most {error:.2g}." * bool(error),
    ]
    header = ["Design", *map(outline.heading, outline.keys), *chances, *sizes]
    return [header, *rows], " ".join(filter(None, words))
