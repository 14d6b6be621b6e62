"""When each patient came and each response was known, and which responses never will be."""

import datetime
from dataclasses import dataclass, field, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.dates import read_date
from ptw.data.trial_data import TrialData
from ptw.engines.chronicle import Chronicle, just_after
from ptw.errors import InputError
from ptw.parts.record import Record
from ptw.real_trial.request import DAYS, Request
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay

_EPOCH = datetime.datetime(1970, 1, 1)


@dataclass(frozen=True)
class FileTimes:
    """These are the times in a data file, measured from the opening of the trial."""

    enrolled: Floats
    #: NaN where the data give none.
    responded: Floats
    #: When the data were taken.
    now: float
    #: Whether these are in the design's unit of time.
    in_units: bool
    #: A sentence for the user, on the origin, the unit and the cutoff.
    words: str
    #: Like `responded`, for each other endpoint whose times the data give.
    of_endpoints: dict[str, Floats] = field(default_factory=dict)
    #: Where the data give dates: time 0 in days since 1970, and the days in a unit of time.
    opened: float = 0.0
    unit: float = 1.0

    def moment_of(self, time: float) -> datetime.datetime:
        """Return the date and the hour of a time."""
        return _moment_of(self.opened + time * self.unit)

    def time_of(self, moment: datetime.datetime) -> float:
        days = (moment.replace(tzinfo=None) - _EPOCH) / datetime.timedelta(days=1)
        return (days - self.opened) / self.unit


def read_times(
    data: TrialData, request: Request, follow_up: Floats | None = None, delay: Floats | float = 0.0
) -> FileTimes | None:
    """Return the file's times, if it has any.

    For times to an event, `follow_up` is each patient's, in the design's unit. It was reported
    `delay` later, which moves the default cutoff.
    """
    if data.enrolled is None:
        request.refuse("time_unit opened cutoff", "needs the times of enrolment; give --enrolled")
        return None
    if not data.dated:
        request.refuse("time_unit", "is for dates; numbers are in the design's unit already")
    opened = _moment(request.opened, data, "--opened", data.enrolled[0] if data.dated else 0.0)
    unit = DAYS[request.time_unit or "days"]
    enrolled = (data.enrolled - opened) / unit
    if enrolled[0] < 0:
        if request.opened is not None:
            raise InputError("--opened: is after the first enrolment; give an earlier time")
        return read_times(data, replace(request, opened=data.enrolled[0]), follow_up, delay)
    if follow_up is not None:
        responded = enrolled + follow_up
    elif data.responded is not None:
        responded = (data.responded - opened) / unit
    else:
        responded = np.full(len(enrolled), np.nan)
    # A time beside a blank may be that of a visit still to come.
    latest = float(np.nanmax([*enrolled, *responded[~np.isnan(data.response)]]))
    of_endpoints = {}
    for name, own in data.endpoints.items():
        if own.event is not None:
            of_endpoints[name] = enrolled + own.response
        elif own.responded is not None:
            of_endpoints[name] = (own.responded - opened) / unit
        if name in of_endpoints:
            latest = float(np.nanmax([latest, *of_endpoints[name][~np.isnan(own.response)]]))
    last_report = latest
    if follow_up is not None:
        last_report = float(np.max(responded + delay, where=follow_up > 0, initial=latest))
    now = (_moment(request.cutoff, data, "--cutoff", last_report * unit + opened) - opened) / unit
    if now < latest - _rounding_of(follow_up):
        raise InputError("--cutoff: the data hold a later time; raise it, or leave those data out")
    in_units = not data.dated or request.time_unit is not None
    words = _words(data, request, now, opened + now * unit)
    return FileTimes(
        enrolled, responded, max(now, latest), in_units, words, of_endpoints, opened, unit
    )


def _rounding_of(follow_up: Floats | None) -> float:
    """Return the unit of the last decimal that the times of follow-up have, down to a millionth."""
    if follow_up is not None:
        for digits in range(6):
            if np.allclose(follow_up, follow_up.round(digits), rtol=0, atol=1e-9, equal_nan=True):
                return 10.0**-digits
    return 1e-6


def _words(data: TrialData, request: Request, now: float, day: float) -> str:
    unit = f" in {request.time_unit}" if request.time_unit else ""
    origin = request.opened or ("the first enrolment (--opened)" if data.dated else "0 (--opened)")
    default = ", the latest in them (--cutoff)" if request.cutoff is None else ""
    date = f" ({_moment_of(day).date()})" if data.dated else ""
    return f"Time runs{unit} from {origin}. The data are as of time {now:.6g}{date}{default}."


def _moment_of(day: float) -> datetime.datetime:
    """Convert days since 1970 to a date and an hour, to the second."""
    return _EPOCH + datetime.timedelta(seconds=round(day * 86_400))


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
    data: TrialData, scenario: Scenario, file_times: FileTimes | None, infer: bool
) -> tuple[Chronicle, Array]:
    """Return the chronicle, and who is lost: those so marked, and if `infer`, those overdue.

    `data.arm` is in the scenario's order.
    """
    blank = np.isnan(data.response)
    if file_times is None:
        chronicle, overdue = _as_planned(scenario, len(data.arm))
    else:
        chronicle, overdue = _as_recorded(data, scenario, file_times)
    may_drop_out = np.array(scenario.losses)[data.arm] > 0
    lost = data.lost | (infer & blank & overdue & may_drop_out)
    return replace(chronicle, known=np.where(blank & ~lost, np.inf, chronicle.known)), lost


def _as_planned(scenario: Scenario, patients: int) -> tuple[Chronicle, Array]:
    """Give data with no times the design's, and say whose response is due."""
    timeline = scenario.timeline
    numbers = np.arange(1.0, patients + 1)
    arrivals = timeline.arrival(numbers)
    known = timeline.arrival(numbers + scenario.mean_wait)
    now = float(arrivals[-1])
    cutoff = float(timeline.arrival(patients + 1))
    span = float(known[-1]) + scenario.setting.longest
    if scenario.stopping and scenario.stopping.schedule.clock != "patients":
        now = float(known[-1])  # the clock counts every response in the data
        cutoff = just_after(now, span)
    due = numbers + scenario.mean_wait < patients + 1
    return Chronicle(arrivals, known, now, cutoff, span), due


def _as_recorded(
    data: TrialData, scenario: Scenario, file_times: FileTimes
) -> tuple[Chronicle, Array]:
    """Take the data's own times, and say whose response is due."""
    patients = len(data.arm)
    delay = scenario.trial.delay
    enrolled = file_times.enrolled
    due = np.full(patients, np.inf)
    if not isinstance(delay, Delay):
        due = np.append(enrolled, np.inf)[np.minimum(np.arange(patients) + delay, patients)]
    elif delay.distribution == "fixed" and file_times.in_units:
        due = enrolled + np.array(scenario.waits)[data.arm]
    due = np.where(np.isnan(file_times.responded), due, file_times.responded)
    known = np.fmin(np.where(np.isnan(data.response), due, file_times.responded), file_times.now)
    span = file_times.now + scenario.setting.longest
    chronicle = Chronicle(enrolled, known, file_times.now, just_after(file_times.now, span), span)
    return chronicle, due <= file_times.now


def censored_record(data: TrialData, file_times: FileTimes | None, delay: Floats) -> Record:
    """Return the record of times to an event. With no times of entry, all enter together.

    `delay` is each patient's reporting delay. It is cut short where the file holds follow-up that
    would not have been reported by the cutoff.
    """
    assert data.event is not None
    times = np.nan_to_num(data.response)
    reported = None
    if file_times:
        entry = np.append(file_times.enrolled, file_times.now)
        if delay.any():
            has_report = (times > 0) | data.event
            latest = np.where(has_report, file_times.now - times, np.inf)
            reported = np.minimum(file_times.enrolled + delay, latest)[:, None]
    else:
        entry = np.append(np.zeros(len(times)), times.max())
    entry[-1] = _past_rounding(entry[-1])
    return Record(
        arm=data.arm[:, None],
        response=times[:, None],
        lost=np.zeros((len(times), 1), bool),
        levels=data.levels.T[:, :, None],
        event=data.event[:, None],
        entry=entry[:, None],
        reported=reported,
        followed=~(data.event | data.lost)[:, None],
    )
