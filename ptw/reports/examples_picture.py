"""A picture of a few example trials, with a dot for each patient."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.part import Ability
from ptw.reports.drawing import MOST_HEIGHT, panels, patient_lanes, picture, styled
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.selection import selection_caption
from ptw.reports.text import join_nonempty
from ptw.reports.trial_sample import EXAMPLES, TrialSample, representative_samples, seeds_text
from ptw.scenario.scenario import Scenario

_PATIENTS_DRAWN = 80
#: This many of them come before the moment of interest.
_LEAD_IN = _PATIENTS_DRAWN // 4


class _ExampleTrial(NamedTuple):
    scenario: Scenario
    title: str
    arms: Array
    responses: Floats
    #: The number of patients before the first that is drawn.
    skipped: int


@styled()
def examples_picture(outline: Outline, samples: Sequence[TrialSample]) -> Picture:
    """Draw a row for each of the first trials, in as many scenarios as there is room for."""
    height = 0.25 + 0.15 * max(sample.scenario.arms for sample in samples)
    room = min(8, max(2, int(MOST_HEIGHT / (height + 0.3))))
    samples = representative_samples(outline, samples, room)
    scenarios = [sample.scenario for sample in samples]
    trials = _example_trials(outline, samples, room)

    same_patients = len({trial.skipped for trial in trials}) == 1
    titles = [trial.title for trial in trials]
    share = "x" if same_patients else ""
    figure, grid = panels(titles, "Patient", columns=1, height=height, share=share)
    meanings = set()
    for axes, trial in zip(grid, trials, strict=True):
        scenario = trial.scenario
        drawn = slice(trial.skipped, trial.skipped + _PATIENTS_DRAWN)
        good, meaning = _good_responses(scenario, trial.responses[drawn])
        meanings.add(meaning)
        colour = outline.colours[scenario.name]
        patient_lanes(axes, scenario.names, trial.arms[drawn], good, colour, trial.skipped)

    filled = " or ".join(sorted(meanings))
    caption = [f"Each dot is a patient, on the arm given. A filled dot is {filled}."]
    if any(len(trial.arms) > _PATIENTS_DRAWN for trial in trials):
        caption.append(f"At most {_PATIENTS_DRAWN} patients of each trial are drawn.")
    caption.append(selection_caption(outline, scenarios))
    caption.append(f"These are the first trials under seed {seeds_text(samples)}, not chosen ones.")
    if len(outline.designs) > 1:
        caption.append("The designs share their random numbers.")
    if not all(scenario.immediate for scenario in scenarios):
        caption.append("Responses are drawn whether or not the design had heard of them in time.")
    return picture(figure, "examples", "Example trials, patient by patient", *caption)


def _example_trials(
    outline: Outline, samples: Sequence[TrialSample], room: int
) -> list[_ExampleTrial]:
    per_sample = min(math.ceil(EXAMPLES / len(samples)), room // len(samples))
    scenario_titles = outline.titles([sample.scenario for sample in samples], ", ")
    trials = []
    for sample, scenario_title in zip(samples, scenario_titles, strict=True):
        for number, patients in enumerate(sample.examples[:per_sample], start=1):
            title = join_nonempty(", ", [scenario_title, f"trial {number}"])
            arms = np.array([arm for arm, _ in patients])
            responses = np.array([response for _, response in patients])
            skipped = _patients_to_skip(sample, arms)
            trials.append(_ExampleTrial(sample.scenario, title, arms, responses, skipped))
    return trials


def _patients_to_skip(sample: TrialSample, arms: Array) -> int:
    """Return where to start drawing, so as to show a late arm open, or the design first adapt."""
    first_on_late_arm = int(sample.scenario.platform.late[arms].argmax())
    moment = first_on_late_arm or _first_adaptation(sample)
    start = min(moment - _LEAD_IN, len(arms) - _PATIENTS_DRAWN)
    return start if start > _LEAD_IN else 0


def _first_adaptation(sample: TrialSample) -> int:
    """Return the first patient after the burn-in whose probability differs between trials."""
    burn_in = min(sample.scenario.design.burn_in, sample.followed - 1)
    probabilities = np.nan_to_num(sample.probabilities[burn_in:], nan=-1)
    differs = np.ptp(probabilities, axis=1) > 1e-9
    return burn_in + int(differs.argmax())


def _good_responses(scenario: Scenario, responses: Floats) -> tuple[Array, str]:
    """Return 1 for each patient who did well and 0 for the others, and what that means."""
    outcome = scenario.outcome
    if Ability.SUCCESSES in outcome.gives:
        return responses, "a patient with no event" if outcome.sign < 0 else "a success"
    median = np.median(responses)  # it is infinite if most patients are cured
    better = responses > median if outcome.time_sign > 0 else responses < median
    what = "a true time, seen or not," if scenario.censored else "a response"
    return better.astype(float), f"{what} better than the row's median"
