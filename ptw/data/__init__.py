"""Reading the data of a real trial."""

from ptw.data.columns import Columns
from ptw.data.trial import TrialData, read_trial

__all__ = ["Columns", "TrialData", "read_trial"]
