"""Exact answers from recurrences, for an urn whose update is linear."""

import numpy as np

from ptw.numerics.moments import Figure
from ptw.results.answer import Answer
from ptw.scenario.scenario import Scenario
from ptw.theory.recurrences import final_variances, mean_path
from ptw.world.timing import mean_duration


def has_recurrences(scenario: Scenario) -> bool:
    trial = scenario.trial
    if trial.stopping or trial.analysis or any(scenario.losses) or scenario.bounds.any:
        return False
    if scenario.design_prior or not (scenario.one_course and scenario.steady):
        return False
    return scenario.make_rule().linear_update() is not None


def by_recurrences(scenario: Scenario) -> Answer:
    design = scenario.design
    patients = scenario.patients
    update = scenario.make_rule().linear_update()
    assert update is not None and scenario.lag is not None
    success = np.array(scenario.means)
    path = mean_path(update, success, scenario.lag, design.burn_in, scenario.setting.update_every)
    counts = path[:-1].sum(axis=0)
    totals = {
        "successes": counts @ success,
        "failures": counts @ (1 - success),
        "regret": counts @ (success.max() - success),
        "sample_size": patients,
        "duration": mean_duration(scenario, np.array([patients]), counts[:, None])[0],
    }
    by_arm = {"allocation": counts / patients}
    missing = ["ordering", "selected", "correct_guesses"]
    if scenario.immediate and not design.burn_in and design.update_every == 1:
        variances, success_variance = final_variances(update, success)
        by_arm["allocation_sd"] = np.sqrt(variances) / patients
        totals["successes_sd"] = success_variance**0.5
    else:
        missing += ["allocation_sd", "successes_sd"]
    if scenario.trial.horizon:
        missing += ["regret_after", "regret_total"]
    figures = [Figure(metric, "", float(value)) for metric, value in totals.items()]
    for metric, values in by_arm.items():
        for name, value in zip(scenario.names, values.tolist(), strict=True):
            figures.append(Figure(metric, name, value))
    return Answer("recurrences", figures, path, missing=missing)
