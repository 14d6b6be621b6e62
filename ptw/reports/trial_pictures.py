"""The pictures of what happens within trials, which are drawn from one set of samples."""

from ptw.reports.allocation_picture import allocation_picture
from ptw.reports.domain_pictures import levels_allocation_picture
from ptw.reports.examples_picture import examples_picture
from ptw.reports.outline import Outline
from ptw.reports.page import Picture
from ptw.reports.platform_pictures import lives_picture
from ptw.reports.selection import pictured_scenarios
from ptw.reports.shares_picture import shares_picture
from ptw.reports.trial_sample import TrialSample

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
    # There are too many regimens for a line or a lane each, so those trials are drawn by level.
    with_domains = [sample for sample in samples if sample.scenario.treatments.has_domains]
    pictures = [levels_allocation_picture(outline, with_domains)]
    if plain := [sample for sample in samples if not sample.scenario.treatments.has_domains]:
        drawings = (lives_picture, allocation_picture, shares_picture, examples_picture)
        pictures += [draw(outline, plain) for draw in drawings]
    return pictures
