"""Making a plan, and running the scenario that it writes."""

import math

import tomli
import tomli_w

import ptw


def planned(keys, **options):
    """Its row, with its notes as one text, and its scenario."""
    frame = ptw.plan(keys, workers=1, **options)
    return frame.assign(notes=" ".join(frame.attrs["notes"])).iloc[0], frame.attrs["scenario"]


def reproduced(keys, run=ptw.simulate, power="rejection_better", treatment="", **options):
    """For each scenario: the type I error if its arms are alike, and else the power."""
    found = []
    keys = tomli.loads(tomli_w.dumps(keys)) if isinstance(keys, dict) else keys  # as on disk
    for _, rows in run(keys, workers=1, **options).groupby("scenario"):
        figures = {(row.metric, row.treatment): row.estimate for row in rows.itertuples()}
        alike = math.isclose(figures["false_rejection", ""], figures["rejection", ""])
        found.append(figures[("false_rejection", "") if alike else (power, treatment)])
    return found
