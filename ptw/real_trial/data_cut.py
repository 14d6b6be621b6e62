"""One cut of a real trial's data, made ready for the replay."""

import datetime
from dataclasses import dataclass

from ptw.data.trial_data import TrialData
from ptw.engines.chronicle import Chronicle
from ptw.parts.record import Record
from ptw.real_trial.file_times import FileTimes
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import Stopping


@dataclass(frozen=True)
class DataCut:
    """A cut holds the patients as the file has them, and as the engines take them."""

    scenario: Scenario
    data: TrialData
    record: Record
    chronicle: Chronicle
    #: None if the file has none.
    times: FileTimes | None

    @property
    def patients(self) -> int:
        return len(self.data.arm)

    @property
    def stopping(self) -> Stopping:
        assert self.scenario.stopping is not None
        return self.scenario.stopping

    @property
    def time(self) -> float:
        """When the data were taken."""
        return self.times.now if self.times else self.chronicle.now

    def date_of(self, time: float) -> datetime.date | None:
        """Return the day that a time falls on, if the data give dates."""
        return self.times.moment_of(time).date() if self.times and self.data.dated else None

    def time_words(self, time: float) -> str:
        """Give a time as its date, or as in "time 10.5" if the data have no dates."""
        return str(self.date_of(time) or f"time {time:.6g}")

    def patient_words(self, patient: int) -> str:
        """Name the patient who has this place from 0, by any id, and by the row in the file."""
        data = self.data
        name = data.ids[patient] if data.ids else patient + 1
        return f"patient {name} (row {data.rows[patient]})"
