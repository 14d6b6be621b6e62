"""A study in plain words, for `ptw explain` and the report. Each part describes itself."""

from collections.abc import Callable

from ptw.parts.arms import joined
from ptw.reports.allocation_words import allocation_steps
from ptw.reports.decision_words import DECISION_TOPICS
from ptw.reports.names import value_text
from ptw.reports.sequences import grouped
from ptw.reports.text import listed, listed_names
from ptw.reports.variants import Topics, describe_all, describe_topics
from ptw.reports.world_words import BASIC_TOPICS, OPTIONAL_TOPICS, trend_examples
from ptw.results.overview import varying_keys
from ptw.scenario.study import Study


def trial_topics(study: Study, label: Callable[[str], str] = str) -> Topics:
    """Describe the patients and what happens to them. `label` names a swept key."""
    topics = {}
    if keys := varying_keys(study):
        topics["What varies"] = [f"{label(key)}: {_swept_values(study, key)}" for key in keys]
    own_labels = _label_sentences(study)
    for topic, describe in (BASIC_TOPICS | OPTIONAL_TOPICS).items():
        if lines := own_labels.get(topic, []) + describe_all(study.scenarios, describe):
            topics[topic] = lines
    if "Trend" in topics:
        topics["Trend"] += trend_examples(study.scenarios)
    if absent := [topic.lower() for topic in OPTIONAL_TOPICS if topic not in topics]:
        topics["Not modelled"] = [f"{joined(absent).capitalize()}."]
    return topics


def _swept_values(study: Study, key: str) -> str:
    values = [value_text(scenario, key) for scenario in study.scenarios]
    if key == "truth":  # a name may have commas in it
        return listed_names(values)
    return listed(value for value in values if value)


def _label_sentences(study: Study) -> Topics:
    """Return the file's own names for the outcome and the unit of time, as sentences."""
    topics = {}
    if study.labels.outcome:
        topics["Outcome"] = [f"The outcome is {study.labels.outcome}."]
    if study.labels.time:
        topics["Timing"] = [f"Time is in {study.labels.time}."]
    return topics


def design_topics(study: Study) -> Topics:
    """Describe how each design allocates, under the design's name."""
    designs = grouped(study.scenarios, lambda scenario: scenario.name)
    return {
        name: [
            line
            for step in allocation_steps(scenarios[0])
            for line in describe_all(scenarios, step)
        ]
        for name, scenarios in designs.items()
    }


def decision_topics(study: Study) -> Topics:
    """Describe what is decided during the trial and at its end."""
    return describe_topics(study.scenarios, DECISION_TOPICS)
