"""The table of actions: what follows, for each value of `then`, when a decision holds.

To add one, write its `Consequence`, and name it in `ListedAction` and in `ACTIONS`.
"""

from collections.abc import Iterable
from typing import Literal

from ptw.stopping.arm_actions import (
    DropAction,
    GraduateAction,
    KeepAction,
    PromoteAction,
    SuspendAction,
)
from ptw.stopping.consequence import Consequence
from ptw.stopping.enrolment_actions import AdvanceAction, StopEnrolmentAction
from ptw.stopping.trial_actions import (
    EquivalenceAction,
    FutilityAction,
    HarmAction,
    NoteAction,
    SelectAction,
    SuccessAction,
)

#: These are the actions that a scenario file may name.
ListedAction = Literal[
    "success",
    "graduate",
    "drop",
    "harm",
    "equivalence",
    "futility",
    "note",
    "keep",
    "suspend",
    "promote",
    "advance",
    "stop-enrolment",
]
Action = Literal[ListedAction, "select"]


ACTIONS: dict[Action, Consequence] = {
    "success": SuccessAction(),
    "graduate": GraduateAction(),
    "drop": DropAction(),
    "harm": HarmAction(),
    "equivalence": EquivalenceAction(),
    "futility": FutilityAction(),
    "note": NoteAction(),
    "keep": KeepAction(),
    "suspend": SuspendAction(),
    "promote": PromoteAction(),
    "advance": AdvanceAction(),
    "stop-enrolment": StopEnrolmentAction(),
    "select": SelectAction(),
}


def any_closes_arms(actions: Iterable[Action]) -> bool:
    return any(ACTIONS[action].closes_arms for action in actions)
