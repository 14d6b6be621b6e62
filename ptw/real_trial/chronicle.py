"""When each patient came and each response was known, and which responses never will be."""

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.data.times import read_date
from ptw.engines.recorded import Chronicle
from ptw.errors import InputError
from ptw.parts.record import Record
from ptw.real_trial.request import DAYS, Request
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay

#: Beyond any time, but not pending.
_LATER = 1e300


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


def _just_after(time: float) -> float:
    """The engines round times to nine decimals."""
    return time + 2e-9 + 1e-12 * time


def chronicle_of(
    data: TrialData, scenario: Scenario, calendar: Calendar | None, infer: bool
) -> tuple[Chronicle, Array]:
    """The chronicle, and who is lost: those so marked, and if `infer`, those overdue.

    `data.arm` is in the scenario's order.
    """
    patients, delay, rate = len(data.arm), scenario.trial.delay, scenario.timeline.pace
    clock = scenario.stopping.schedule.clock if scenario.stopping else "patients"
    blank, place = np.isnan(data.response), np.arange(patients)
    if calendar is None:
        arrivals = np.arange(1.0, patients + 2)
        known = due = arrivals[:-1] + scenario.mean_wait
        overdue = due < arrivals[-1]
        if clock != "patients":  # the clock counts every response in the data
            arrivals[-1] = _LATER
    else:
        enrolled, now = calendar.enrolled * rate, calendar.now * rate
        arrivals = np.append(enrolled, _just_after(calendar.now) * rate)
        due = np.full(patients, np.inf)
        if not isinstance(delay, Delay):
            due = np.append(enrolled, np.inf)[np.minimum(place + delay, patients)]
        elif delay.distribution == "fixed" and calendar.in_units:
            due = enrolled + np.array(scenario.waits)[data.arm] * rate
        given = calendar.responded * rate
        due = np.where(np.isnan(given), due, given)
        overdue, known = due <= now, np.fmin(np.where(blank, due, given), now)
    lost = data.lost | (infer & blank & overdue & (np.array(scenario.losses)[data.arm] > 0))
    return Chronicle(arrivals, np.where(blank & ~lost, np.inf, known)), lost


def censored_record(data: TrialData, calendar: Calendar | None) -> Record:
    """For a design of times to an event. With no calendar, all are taken to enter together."""
    assert data.event is not None
    times = np.nan_to_num(data.response)
    entry = (
        np.append(calendar.enrolled, calendar.now)
        if calendar
        else np.append(0 * times, times.max())
    )
    entry[-1] = _just_after(entry[-1])
    return Record(
        data.arm[:, None],
        times[:, None],
        np.zeros((len(times), 1), bool),
        data.levels.T[:, :, None],
        event=data.event[:, None],
        entry=entry[:, None],
        followed=~(data.event | data.lost)[:, None],
    )


def as_ranks(chronicle: Chronicle) -> Floats:
    """(patients, 2, 1): `Record.times`, where only their order matters."""
    both = np.array([chronicle.known, chronicle.arrivals[1:]]).T
    return np.unique(both, return_inverse=True)[1].reshape(-1, 2, 1).astype(np.float64) + 1
