"""The pictures of what happens within trials, which are drawn from one set of samples."""

from ptw.report.allocation_picture import allocation_picture
from ptw.report.examples_picture import examples_picture
from ptw.report.outline import Outline
from ptw.report.page import Picture
from ptw.report.platform_pictures import lives_picture
from ptw.report.selection import pictured_scenarios
from ptw.report.shares_picture import shares_picture
from ptw.report.trial_sample import TrialSample

#: The most patients that are followed in one scenario, and in all those pictured together.
_PATIENTS_EACH = 20_000
_PATIENTS_IN_ALL = 60_000


def trial_pictures(outline: Outline) -> list[Picture | None]:
    """Simulate a sample of each pictured scenario's trials, and draw them."""
    scenarios = pictured_scenarios(outline)
    most_patients = min(_PATIENTS_EACH, _PATIENTS_IN_ALL // len(scenarios))
    samples = [
        TrialSample(scenario, outline.featured_arm(scenario), most_patients, exact=outline.exact)
        for scenario in scenarios
    ]
    return [
        lives_picture(outline, samples),
        allocation_picture(outline, samples),
        shares_picture(outline, samples),
        examples_picture(outline, samples),
    ]
