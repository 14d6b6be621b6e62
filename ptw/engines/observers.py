"""Who is told of a trial as it goes: observers that keep a part of its state, and recorders."""

from typing import NamedTuple

from ptw.arrays import Array, Floats
from ptw.parts.data import Data
from ptw.parts.record import Patient
from ptw.parts.trials import Trials
from ptw.stopping.look import DecisionState, Look

#: Whose response has come, from 0: one patient in all the trials, or (size,).
Who = int | Array


class Observer:
    """An observer keeps arrays in the batch for a feature that few designs use."""

    def start(self, trials: Trials) -> None:
        """Put the observer's arrays in the batch."""

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        """Take in a patient who has been counted. No response has become known since."""

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        """Take in the response that has become known in each trial, or none where `arm` is −1."""

    def hears_of(self, endpoint: str) -> bool:
        """Say whether one of the primary's observers wants the responses of this other endpoint."""
        return False

    def on_other_response(
        self, trials: Trials, endpoint: str, arm: Array, response: Array, who: Who
    ) -> None:
        """Do as `on_response`, for an endpoint that it `hears_of`."""

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        """Add what the observer knows to the data of the whole batch."""


class HeldLook(NamedTuple):
    """A look that some trials of a batch have just held."""

    trials: Trials
    #: Which trials held it; None for all.
    columns: Array | None
    #: Its data, and the decisions as they stand after it.
    look: Look
    before: DecisionState
    #: One for all these trials, or one for each.
    time: Floats | float


class Recorder(Observer):
    """A recorder is told of patients and looks, and changes nothing in the trial."""

    #: Whether it must be told of each patient and response, which rules out the quicker routes.
    follows_patients = False
    #: Whether a look must compute each quantity in full, and list it in `Look.readings`.
    wants_readings = False

    def on_allocation(
        self, trials: Trials, probabilities: Floats, arm: Array, patient: Patient
    ) -> None:
        """Take in a patient who is about to be enrolled, and the probabilities that they had."""

    def on_look(self, held: HeldLook) -> None:
        """Take in a look."""

    def catch_up(self, copy: Trials) -> None:
        """Bring what follows from the decisions up to date, in a lagged look's copy of a batch."""
