"""What a scenario decides during the trial and at its end, in plain words.

Each function describes one topic, and returns nothing if the topic does not arise.
"""

from ptw.reports.variants import Describer
from ptw.results.overview import adoption_notes
from ptw.scenario.scenario import Scenario

_CONTROLS = {
    "concurrent": "A treatment is compared with the controls enrolled while it was open.",
    "all": "A treatment is compared with all the controls, whenever they were enrolled.",
    "adjusted": "A treatment is compared with all the controls, in a regression with a step "
    "for each period; a period ends when an arm opens or closes.",
}


def _model(scenario: Scenario) -> list[str]:
    modelled = scenario.modelled
    if modelled.model is None:
        return []
    if modelled is scenario:
        return modelled.model.lines()
    return [*modelled.model.lines(), f"It is fitted to the endpoint “{modelled.endpoint}”."]


def _stopping(scenario: Scenario) -> list[str]:
    return scenario.stopping.lines() if scenario.stopping else ["The trial never stops early."]


def _after_a_stop(scenario: Scenario) -> str:
    if not (scenario.stopping and scenario.stopping.actions):
        return ""
    if scenario.censored:
        return "Follow-up ends there, and the patients at risk are censored."
    if scenario.lag != 0:
        return "Pending responses are followed up and counted, but undo no decision."
    return ""


def _ending(scenario: Scenario) -> str:
    if scenario.stopping:
        return scenario.stopping.ending()
    return "The test is applied once, to all the data." if scenario.test else "Nothing is tested."


def _test(scenario: Scenario) -> str:
    return scenario.test.words() if scenario.test else ""


def _controls(scenario: Scenario) -> str:
    compares_with_control = scenario.treatments.first and (scenario.test or scenario.stopping)
    if compares_with_control and scenario.platform.any:
        if scenario.model and scenario.controls != "all":
            return f"{_CONTROLS[scenario.controls]} That is in the test; the model has them all."
        return _CONTROLS[scenario.controls]
    return ""


def _selection(scenario: Scenario) -> str:
    if scenario.trial.adopt == "declared":
        return (
            "A trial selects the control unless an arm is declared better. Of several such arms, "
            "it selects the winner, or else the one with the best observed result."
        )
    stopping = scenario.stopping
    arm = "the open arm" if stopping and stopping.closes_arms else "the arm"
    best = f"{arm} with the best observed result"
    if scenario.trial.ties == "larger-arm":
        best += ", or of two such the larger"
    return stopping.selection(best) if stopping else f"A trial selects {best}."


def _horizon(scenario: Scenario) -> str:
    horizon = scenario.trial.horizon
    if not horizon:
        return ""
    said = f"Of {horizon:,} patients in all, those after the trial get the arm that it selects."
    return " ".join([said, *adoption_notes([scenario])])


DECISION_TOPICS: dict[str, Describer] = {
    "Model": _model,
    "Stopping": _stopping,
    "After a stop": _after_a_stop,
    "At the end": _ending,
    "Test": _test,
    "Controls": _controls,
    "Selection": _selection,
    "After the trial": _horizon,
}
