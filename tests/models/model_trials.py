"""Data files made from cells of patients, and their analysis under a model."""

import math
import warnings

import numpy as np
import pandas as pd

import ptw

X = {"covariate": [{"name": "x", "levels": ["lo", "hi"]}]}


def names(arms):
    return [f"a{arm}" for arm in range(arms)]


def binary_rows(arm, successes, patients, x=0):
    rows = [1] * successes + [0] * (patients - successes)
    return [{"arm": f"a{arm}", "x": ("lo", "hi")[x], "y": y} for y in rows]


def by_arm(*counts):
    return [row for arm, pair in enumerate(counts) for row in binary_rows(arm, *pair)]


def normal_rows(cells, squares):
    """Each cell is (arm, x, mean, size). The first holds all the squares about the means."""
    rows = [
        {"arm": f"a{arm}", "x": ("lo", "hi")[x], "y": mean}
        for arm, x, mean, size in cells
        for _ in range(size)
    ]
    rows[0]["y"] += math.sqrt(squares / 2)
    rows[1]["y"] -= math.sqrt(squares / 2)
    return rows


def survival_rows(arm, events, exposure):
    """Give patients these events and times at risk in the intervals that end at 1, 3 and never."""
    late = 10
    middle = math.ceil((exposure[1] - 2 * late) / 1.5)
    left = exposure[0] - late - middle
    early = math.ceil(left / 0.8)
    groups = (
        (early, left / early),
        (middle, 1 + (exposure[1] - 2 * late) / middle),
        (late, 3 + exposure[2] / late),
    )
    return [
        {"arm": f"a{arm}", "y": time, "event": int(patient < count)}
        for (size, time), count in zip(groups, events, strict=True)
        for patient in range(size)
    ]


def analyzed(rows, model, treatments=(), options=(), **keys):
    """Return the rows of `ptw analyze`, by metric, at the end of a trial with these patients."""
    data = pd.DataFrame(rows)
    design = {
        "patients": len(data),
        "seed": 1,
        "treatments": {"names": names(data.arm.nunique()), **dict(treatments)},
        "model": model,
        "design": {"rule": "complete"},
        **keys,
    }
    options = {"arm": "arm", "outcome": "y", "final": True, **dict(options)}
    if design["treatments"].get("control") is not False:
        options["resamples"] = 10
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(has no events|sorted by arm|randomization test)")
        frame = ptw.analyze(data, design=design, workers=1, **options)
    return dict(list(frame.groupby("metric")))


def column(found, metric):
    return np.array(found[metric].estimate)
