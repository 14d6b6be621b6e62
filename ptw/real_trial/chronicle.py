"""When each patient came and each response was known, and which responses never will be."""

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.data.dates import read_date
from ptw.engines.chronicle import Chronicle, just_after
from ptw.errors import InputError
from ptw.parts.record import Record
from ptw.real_trial.request import DAYS, Request
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay


@dataclass(frozen=True)
class Calendar:
    """The data's times, from the opening of the trial."""

    enrolled: Floats
    #: NaN where the data give none.
    responded: Floats
    #: When the data were taken.
    now: float
    #: Whether these are in the design's unit of time.
    in_units: bool
    words: str


def read_calendar(data: TrialData, request: Request, ends: Floats | None = None) -> Calendar | None:
    """`ends` are the patients' times of follow-up, in the design's unit."""
    if data.enrolled is None:
        request.refuse("time_unit opened cutoff", "needs the times of enrolment; give --enrolled")
        return None
    if not data.dated:
        request.refuse("time_unit", "is for dates; numbers are in the design's unit already")
    opened = _moment(request.opened, data, "--opened", data.enrolled[0] if data.dated else 0.0)
    unit = DAYS[request.time_unit or "days"]
    enrolled = (data.enrolled - opened) / unit
    responded = np.full(len(enrolled), np.nan) if data.responded is None else data.responded
    responded = (responded - opened) / unit if ends is None else enrolled + ends
    if enrolled[0] < 0:
        if request.opened is not None:
            raise InputError("--opened: is after the first enrolment; give an earlier time")
        return read_calendar(data, replace(request, opened=data.enrolled[0]), ends)
    # A time beside a blank may be that of a visit still to come.
    latest = float(np.nanmax([*enrolled, *responded[~np.isnan(data.response)]]))
    now = (_moment(request.cutoff, data, "--cutoff", latest * unit + opened) - opened) / unit
    digits = (
        k for k in range(6) if ends is not None and np.allclose(ends, ends.round(k), 0, 1e-9, True)
    )
    if now < latest - 10.0 ** -next(digits, 6):  # times of follow-up are rounded
        raise InputError("--cutoff: the data hold a later time; raise it, or leave those data out")
    origin = "the first enrolment" if data.dated else "0"
    words = (
        f"Time runs{f' in {request.time_unit}' * bool(request.time_unit)} from "
        f"{request.opened or f'{origin} (--opened)'}. The data are as of time {now:.6g}"
        f"{', the latest in them (--cutoff)' * (request.cutoff is None)}."
    )
    in_units = not data.dated or request.time_unit is not None
    return Calendar(enrolled, responded, max(now, latest), in_units, words)


def _moment(given: object, data: TrialData, flag: str, default: float) -> float:
    if given is None:
        return float(default)
    try:
        moment = read_date(str(given)) if data.dated else float(str(given))
    except ValueError:
        moment = None
    if moment is None or not np.isfinite(moment):
        form = "a date such as 2024-01-31" if data.dated else "a number"
        raise InputError(f"{flag}: cannot read {given!r}; give {form}, as --enrolled has")
    return moment


def _past_rounding(time: float) -> float:
    """Return the first later moment, since times to an event are rounded to nine decimals."""
    return time + 2e-9 + 1e-12 * time


def chronicle_of(
    data: TrialData, scenario: Scenario, calendar: Calendar | None, infer: bool
) -> tuple[Chronicle, Array]:
    """The chronicle, and who is lost: those so marked, and if `infer`, those overdue.

    `data.arm` is in the scenario's order.
    """
    blank = np.isnan(data.response)
    if calendar is None:
        chronicle, overdue = _as_planned(scenario, len(data.arm))
    else:
        chronicle, overdue = _as_recorded(data, scenario, calendar)
    may_drop_out = np.array(scenario.losses)[data.arm] > 0
    lost = data.lost | (infer & blank & overdue & may_drop_out)
    return replace(chronicle, known=np.where(blank & ~lost, np.inf, chronicle.known)), lost


def _as_planned(scenario: Scenario, patients: int) -> tuple[Chronicle, Array]:
    """Give data with no times the design's, and say whose response is due."""
    timeline, numbers = scenario.timeline, np.arange(1.0, patients + 1)
    arrivals, known = timeline.arrival(numbers), timeline.arrival(numbers + scenario.mean_wait)
    now, cutoff = float(arrivals[-1]), float(timeline.arrival(patients + 1))
    span = float(known[-1]) + scenario.setting.longest
    if scenario.stopping and scenario.stopping.schedule.clock != "patients":
        now = float(known[-1])  # the clock counts every response in the data
        cutoff = just_after(now, span)
    due = numbers + scenario.mean_wait < patients + 1
    return Chronicle(arrivals, known, now, cutoff, span), due


def _as_recorded(
    data: TrialData, scenario: Scenario, calendar: Calendar
) -> tuple[Chronicle, Array]:
    """Take the data's own times, and say whose response is due."""
    patients, delay, enrolled = len(data.arm), scenario.trial.delay, calendar.enrolled
    due = np.full(patients, np.inf)
    if not isinstance(delay, Delay):
        due = np.append(enrolled, np.inf)[np.minimum(np.arange(patients) + delay, patients)]
    elif delay.distribution == "fixed" and calendar.in_units:
        due = enrolled + np.array(scenario.waits)[data.arm]
    due = np.where(np.isnan(calendar.responded), due, calendar.responded)
    known = np.fmin(np.where(np.isnan(data.response), due, calendar.responded), calendar.now)
    span = calendar.now + scenario.setting.longest
    chronicle = Chronicle(enrolled, known, calendar.now, just_after(calendar.now, span), span)
    return chronicle, due <= calendar.now


def censored_record(data: TrialData, calendar: Calendar | None) -> Record:
    """For a design of times to an event. With no calendar, all are taken to enter together."""
    assert data.event is not None
    times = np.nan_to_num(data.response)
    entry = (
        np.append(calendar.enrolled, calendar.now)
        if calendar
        else np.append(0 * times, times.max())
    )
    entry[-1] = _past_rounding(entry[-1])
    return Record(
        data.arm[:, None],
        times[:, None],
        np.zeros((len(times), 1), bool),
        data.levels.T[:, :, None],
        event=data.event[:, None],
        entry=entry[:, None],
        followed=~(data.event | data.lost)[:, None],
    )
