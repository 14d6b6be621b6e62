"""What a source is, for the driver that goes by patient."""

from typing import NamedTuple

from ptw.arrays import Array, Floats
from ptw.parts.record import Patient
from ptw.parts.trials import Trials


class Treated(NamedTuple):
    """One more patient in each trial."""

    #: The batch, which has more columns than before if the source follows several branches.
    trials: Trials
    arm: Array
    #: The rule's hidden draw, if it has one.
    hidden: Array | None
    patient: Patient


class Source:
    """A source draws a patient, follows every branch, or reads a file."""

    #: If not, the allocation is not asked, and `treat` is given an empty array.
    needs_probabilities = True

    def next_arrival(self, trials: Trials) -> Floats | None:
        """Return when the source's first patient comes, or None if as the plan fixes it."""
        return None

    def has_patient(self, trials: Trials) -> bool:
        raise NotImplementedError

    def arrive(self, trials: Trials) -> Trials:
        """Return the batch with the next patient's covariates in `levels`."""
        raise NotImplementedError

    def treat(self, trials: Trials, probabilities: Floats) -> Treated | None:
        """Give the patient an arm and a response, or return None if that cannot be done."""
        raise NotImplementedError

    def turn_away(self, trials: Trials) -> Floats | None:
        """Pass over any next arrival whose level has closed. If any was, return the new times."""
        return None

    def settle(self, trials: Trials) -> Trials:
        """Return the batch to go on with: finished trials may leave, and equal states merge."""
        return trials
