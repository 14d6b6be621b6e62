"""What `ptw simulate` and `ptw exact` print of a finished run."""

import sys

from ptw.cli.terminal import say, say_table, say_wrapped, warn
from ptw.results.model_metrics import model_notes
from ptw.results.names import SUMMARY
from ptw.results.overview import (
    adoption_notes,
    every_figure,
    largest_error,
    legend,
    no_null_notes,
    side_by_side,
    undefined_notes,
    unlisted_regimens,
    varying_keys,
)
from ptw.results.run import Run
from ptw.scenario.study import Study, show

_MOST_SCENARIOS_SHOWN = 40
_SHARES = ("allocation", "selected", "rejection", "correct_guesses")
_COUNTS = ("failures", "events", "regret", "sample_size", "regret_total")


def say_summary(run: Run) -> None:
    """Print every figure of a single scenario, or the main figures of several side by side."""
    study = run.study
    if "title" in study.document:
        say(study.title)
    say(", ".join(_shared_facts(run)))
    say()
    key_columns = 1 + len(varying_keys(study))
    if len(study.scenarios) == 1:
        say_table(every_figure(run), keys=key_columns)
        say()
        if regimens := unlisted_regimens(study.scenarios[0]):
            say(f"The figures of the {len(regimens)} regimens are in summary.csv.")
    else:
        _say_side_by_side(run, key_columns)
    for note in no_null_notes(run) + undefined_notes(run.figures) + model_notes(run.figures):
        say(note)
    for note in adoption_notes(study.scenarios):
        say_wrapped(note)
    for note in run.notes:
        warn(f"note: {note}")


def print_csv(run: Run) -> None:
    """Print summary.csv. Its notes go to standard error."""
    sys.stdout.flush()
    sys.stdout.buffer.writelines(run.files()[SUMMARY])
    for note in [*undefined_notes(run.figures), *model_notes(run.figures), *run.notes]:
        warn(f"note: {note}")


def _shared_facts(run: Run) -> list[str]:
    """Return what all the scenarios have in common, such as "50 patients"."""
    study = run.study
    first = study.scenarios[0]
    several = len(study.scenarios) > 1
    facts = [] if several else [first.name]
    if patients := _common_value(study, "patients"):
        facts.append(f"{patients} patients")
    by_level = any(one.true_values for one in first.trial.covariate)  # too long for a heading
    for key in () if by_level else first.outcome.truth_keys:
        if truth := _common_value(study, key):
            facts.append(f"{key} {truth}")
    if run.command == "exact":
        return [*facts, "exact"]
    if "replications" not in study.swept:
        trials = f"{first.trial.replications:,} trials"
        facts.append(f"{trials} each" if several else trials)
    return [*facts, f"seed {show(study.document['seed'])}"]


def _common_value(study: Study, key: str) -> str:
    """Return a key's value as text, if every scenario has the same one; or else ""."""
    texts = {show(scenario.value(key)) for scenario in study.scenarios}
    return texts.pop() if len(texts) == 1 and study.scenarios[0].value(key) else ""


def _say_side_by_side(run: Run, key_columns: int) -> None:
    header, *rows = side_by_side(run)
    hidden = len(run.study.scenarios) - _MOST_SCENARIOS_SHOWN
    if hidden > 0:
        say_table([header, *rows[:_MOST_SCENARIOS_SHOWN]], keys=key_columns)
        say(f"... and {hidden:,} more scenarios")
    else:
        say_table([header, *rows], keys=key_columns)
    say()
    for line in legend(run, header):
        say(line)
    share_error = largest_error(run, _SHARES)
    if share_error > 0:
        errors = f"at most {share_error:.2g} for shares"
        count_error = largest_error(run, _COUNTS)
        if count_error > 1e-9:
            errors += f", and {float(f'{count_error:.2g}'):g} for counts"
        say(f"Monte Carlo errors: {errors}.")
