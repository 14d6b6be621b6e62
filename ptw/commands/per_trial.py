"""Which tables of each trial's results a simulation gathers, and what rules them out."""

from typing import Literal

from ptw.errors import InputError
from ptw.results.blocks import block_size_of, most_trials_held
from ptw.results.names import TRIAL_LOOKS, TRIALS
from ptw.results.trial_rows import has_looks
from ptw.scenario.study import Study

#: Whether each trial's results are wanted; "looks" asks for a row for each look.
PerTrial = bool | Literal["looks"]


def trial_table_names(study: Study, per_trial: PerTrial, *, written: bool) -> list[str]:
    """Return the tables to gather: all that apply if they are `written`, or else the one wanted."""
    if per_trial is False:
        return []
    by_look = isinstance(per_trial, str) and per_trial == "looks"
    if not (per_trial is True or by_look):
        raise InputError(f'per_trial: {per_trial!r} cannot be used; give True, False or "looks"')
    any_looks = any(map(has_looks, study.scenarios))
    if by_look and not any_looks:
        raise InputError(
            f"{study.source}: has no scheduled looks to give rows for; set looks or every in "
            "[stopping], or use per_trial=True"
        )
    if not written:
        return [TRIAL_LOOKS if by_look else TRIALS]
    names = [TRIALS, TRIAL_LOOKS] if any_looks else [TRIALS]
    for table in study.tables:
        if table.file.casefold() in names:
            raise InputError(
                f"{study.source}: table.file: {table.file!r} is needed for each trial's results; "
                "give the table another name"
            )
    return names


def check_look_rows(study: Study, *, open_ended: bool) -> None:
    """Refuse a design whose block of trials has more looks than memory could hold rows for."""
    for scenario in filter(has_looks, study.scenarios):
        most = most_trials_held(scenario)
        may_need_more = open_ended or scenario.trial.replications > most
        if may_need_more and block_size_of(scenario) > most:
            raise InputError(
                f"{study.source}: {scenario.name!r} has too many looks to give a row for each in "
                f"every trial; use fewer looks, or at most {most:,} replications"
            )
