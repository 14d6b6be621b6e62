"""The cells that a regression needs, from its keys `covariates` and `time`."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ptw import limits
from ptw.errors import BadKey, under
from ptw.models.keys import TimeKeys, time_keys
from ptw.parts.cells import Layout
from ptw.parts.data import Controls
from ptw.scenario.key_paths import stratifying
from ptw.scenario.schema import TrialKeys
from ptw.setting import Setting
from ptw.stopping.schedule import Schedule, ScheduleKeys


def regression_layout(
    covariates: Sequence[str] | None, time: str | TimeKeys | None, trial: TrialKeys,
    setting: Setting, table: str,
) -> Layout:  # fmt: skip
    """Return the layout for these keys. An error names the `table` that has them."""
    places = stratifying(covariates, trial.covariate, f"{table}.covariates")
    levels = tuple(len(trial.covariate[place].levels) for place in places)
    keys = time_keys(time)
    periods = _most_periods(keys, trial, setting, table) if keys else 1
    if keys is None or periods == 1:
        return Layout(places, levels)
    return Layout(places, levels, periods, keys.every or keys.by)


def periods_of_test(trial: TrialKeys, setting: Setting, controls: Controls) -> Layout | None:
    """Return the analysis's layout if the test has periods, other than the controls' own."""
    covariates, time = trial.analysis.adjusted_for() if trial.analysis else ((), None)
    if time is None:
        return None
    layout = regression_layout(covariates, time, trial, setting, "analysis")
    if layout.periods == 1 or (controls != "all" and layout.period_ends == "periods"):
        return None
    if controls != "all":  # each opening and closing ends one more
        layout = replace(layout, periods=layout.periods + 2 * setting.arms - 1)
    if (
        layout.periods > limits.MODEL_COEFFICIENTS
        or setting.arms * layout.cells > limits.MODEL_CELLS
    ):
        raise BadKey(
            "analysis.time",
            f"makes {layout.periods:,} periods and {setting.arms * layout.cells:,} cells of "
            f"patients, where the limits are {limits.MODEL_COEFFICIENTS:,} and "
            f"{limits.MODEL_CELLS:,}; use longer periods",
        )
    return layout


def _most_periods(time: TimeKeys, trial: TrialKeys, setting: Setting, table: str) -> int:
    if time.every:
        return math.ceil(setting.patients / time.every)
    looks = 0
    if isinstance(trial.stopping, ScheduleKeys):
        with under("stopping"):
            looks = len(Schedule(trial.stopping, setting))
    if time.by == "looks":
        if not looks:
            raise BadKey(
                f"{table}.time",
                "goes by looks, but there are none; give [stopping] every or looks, or write "
                "time = { every = 50 }",
            )
        return min(looks + 1, setting.patients)
    if not setting.arms_change:
        return 1
    # Each late arm opens once, and all but one of the arms may close.
    changes = setting.starting.count(False) + setting.arms - 1
    if setting.treatments.has_domains and looks:  # regimens open by level, and close only at looks
        changes = min(changes, len(trial.treatments.opens or ()) + looks)
    decisions = getattr(trial.stopping, "decision", ())
    if any(getattr(one, "then", None) == "suspend" for one in decisions):
        changes += looks
    return changes + 1
