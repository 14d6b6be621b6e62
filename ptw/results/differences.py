"""Each design minus the first, on the same patients."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

from ptw.numerics.folds import deviations, fold_count, paired_error
from ptw.numerics.moments import Figure, Summary
from ptw.results.names import DIFFERENCES
from ptw.scenario.study import Study

#: A scenario's place in the study, and that of the one that it is compared with.
Pairs = dict[int, int]


def pairs_of(study: Study) -> Pairs:
    """Pair each scenario with the first design's earliest in the same setting, if that is another.

    A setting is made of the swept keys that are not the allocation's, where the scenario has them.
    """
    scenarios = study.scenarios
    if len(scenarios) < 2 or any(table.file.casefold() == DIFFERENCES for table in study.tables):
        return {}  # a wide table of that name keeps it
    firsts = [at for at, scenario in enumerate(scenarios) if scenario.name == scenarios[0].name]
    design = scenarios[0].resolved["design"]
    shown = study.shown
    swept = (key for key in ("patients", *study.swept) if key.split(".")[0] not in design)
    varied = tuple(key for key in swept if len({shown[key][first] for first in firsts}) > 1)

    def setting(place: int, keys: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(shown[key][place] for key in keys)

    @lru_cache
    def earliest(keys: tuple[str, ...]) -> dict[tuple[str, ...], int]:
        return {setting(first, keys): first for first in reversed(firsts)}

    pairs = {}
    for place, scenario in enumerate(scenarios):
        keys = tuple(k for k in varied if place < len(firsts) or scenario.value(k) is not None)
        pairs[place] = earliest(keys).get(setting(place, keys), place)
    return {place: other for place, other in pairs.items() if other != place}


def folds_for(study: Study, pairs: Pairs) -> list[int]:
    """Return each scenario's number of folds, which is 0 if it is in no pair."""
    paired = {*pairs, *pairs.values()}
    return [fold_count(len(paired)) if at in paired else 0 for at in range(len(study.scenarios))]


def differences(
    pairs: Pairs, figures: Sequence[list[Figure]], summaries: Sequence[Summary] = ()
) -> Iterator[tuple[int, int, Figure]]:
    """Yield two places, and the difference in a figure that both have.

    With no `summaries`, the figures are exact.
    """
    by_fold = lru_cache(2)(lambda place: deviations(summaries[place]))
    for place, other in pairs.items():
        theirs = {figure[:2]: figure for figure in figures[other]}
        for ours in figures[place]:
            if (key := ours[:2]) not in theirs:
                continue
            error = 0.0
            if summaries:
                if key not in by_fold(place) or key not in by_fold(other):
                    continue  # a quantile, an ordering or a formula
                folds = (by_fold(place)[key], by_fold(other)[key])
                error = paired_error(ours, theirs[key], *folds)
            yield place, other, Figure(*key, ours.estimate - theirs[key].estimate, error)
