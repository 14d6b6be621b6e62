"""The times of enrolment and of response that a design needs from a data file."""

from collections.abc import Callable

import numpy as np

from ptw.data.messages import format_flag
from ptw.data.trial_data import TrialData
from ptw.data.usual_names import TIME_ROLES
from ptw.errors import InputError
from ptw.parts.endpoint_names import EARLY
from ptw.real_trial.request import Request
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay


def check_times(data: TrialData, scenario: Scenario, request: Request, design_source: str) -> None:
    """Refuse data that lack the order, the times or the unit that the design needs."""

    def check_unit(why: str) -> None:
        if data.dated and not request.time_unit:
            raise InputError(
                f"{design_source}: {why}, but the data give dates; name the design's unit, as in "
                "--time-unit months"
            )

    rows_are_counts = len(np.unique(data.rows)) < len(data.rows) and not request.columns.order
    if rows_are_counts and (scenario.adaptive or scenario.stopping):
        raise InputError(
            f"--count: {design_source} depends on the order of the patients, which counts do not"
            " give; use a row for each patient, or leave out --design"
        )
    if scenario.endpoints and not times_lacking(data, scenario):
        _check_times_of_endpoints(data, scenario, design_source, check_unit)
    if scenario.censored:
        request.refuse("responded", "an event is known when it happens; leave it out")
        if times_lacking(data, scenario):
            raise InputError(
                f"{design_source}: what the design knew depends on when each patient came; "
                "name that column with --enrolled"
            )
        delay = scenario.trial.delay
        varies = isinstance(delay, Delay) and delay.distribution != "fixed" and any(scenario.waits)
        if varies and (scenario.adaptive or scenario.stopping):
            raise InputError(
                f"{design_source}: delay: varies between patients, so the data do not show what "
                'had been reported at each step; give distribution = "fixed"'
            )
        check_unit("measures times")
        return
    if data.enrolled is not None and data.responded is None:
        raise InputError("--enrolled: needs the times of the responses too; give --responded")
    if times_lacking(data, scenario):
        raise InputError(
            f"{design_source}: {_why_timed(scenario)}, so the data must say when each patient "
            "and each response came; name the columns with --enrolled and --responded"
        )
    if scenario.by_calendar:
        check_unit("goes by the calendar")


def _check_times_of_endpoints(
    data: TrialData, scenario: Scenario, design_source: str, check_unit: Callable[[str], None]
) -> None:
    """Refuse data that do not show when another endpoint's values came, if that matters."""
    for name, own_data in data.endpoints.items():
        own = scenario.of(name)
        delay = own.trial.delay
        if own_data.responded is not None or not (own.censored or isinstance(delay, Delay)):
            continue
        check_unit("times its early endpoint" if name == EARLY else f"times its endpoint {name!r}")
        varies = isinstance(delay, Delay) and delay.distribution != "fixed" and any(own.waits)
        if varies and (scenario.adaptive or scenario.stopping):
            fix = f'name the column of its times as responded, under [data.endpoint."{name}"]'
            if own.censored:
                fix = 'give distribution = "fixed"'
            raise InputError(
                f"{design_source}: the delay of {name!r} varies between patients, so the data do "
                f"not show what was known at each step; {fix}"
            )


def times_lacking(data: TrialData, scenario: Scenario) -> list[str]:
    """Return the flags for the times that a replay needs, and that were not given."""
    if scenario.censored:
        needed = (
            scenario.adaptive or scenario.stopping or scenario.by_calendar or scenario.endpoints
        )
        return ["enrolled"] if needed and data.enrolled is None else []
    if data.enrolled is not None:
        return ["responded"] if data.responded is None else []
    return list(TIME_ROLES) if scenario.has_dated_data else []


def times_unread(data: TrialData, scenario: Scenario) -> list[str]:
    """Return a line on any columns that another design would have taken by their names."""
    roles = TIME_ROLES[:1] if scenario.censored else TIME_ROLES
    if data.enrolled is not None or not data.spare_times.keys() >= set(roles):
        return []
    flags = " ".join(format_flag(role, data.spare_times[role]) for role in roles)
    return [f"The design needs no calendar, so none is read; to go by the file's, give {flags}."]


def _why_timed(scenario: Scenario) -> str:
    delay = scenario.trial.delay
    if scenario.by_calendar:
        return "goes by the calendar"
    if isinstance(delay, Delay) and delay.distribution != "fixed":
        return "delay: varies between patients"
    if scenario.lag is not None or not delay:
        return "has an endpoint that goes by time"
    return "delay: is in units of time, not a count of patients"
