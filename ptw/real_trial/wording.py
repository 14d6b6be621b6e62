"""An analysis in a statistician's words, for the terminal and the report."""

import math
from typing import NamedTuple

from ptw.real_trial.findings import Findings, Row


class Section(NamedTuple):
    heading: str
    #: A table, whose first row is its header; it may be empty.
    table: list[list[str]]
    lines: list[str]


def probability(value: float) -> str:
    """Four decimals, but never a rounded 0 or 1."""
    if math.isnan(value):
        return "undefined"
    if 0 < value < 0.00005:
        return f"{value:.1e}"
    return "> 0.9999" if value >= 0.99995 else f"{value:.4f}"


def _number(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    return (
        f"{value:.{digits}f}" if value == 0 or 10**-digits <= abs(value) < 1e6 else f"{value:.3g}"
    )


def _interval(row: Row, digits: int = 3) -> str:
    estimate, lower, upper = (_number(x, digits) for x in (row.estimate, row.lower, row.upper))
    return estimate if math.isnan(row.lower) else f"{estimate} ({lower} to {upper})"


def _with_error(row: Row) -> str:
    text = (
        "1" if row.metric.endswith("p_value") and row.estimate >= 1 else probability(row.estimate)
    )
    return f"{text} (Monte Carlo error {row.mcse:.2g})" if row.mcse > 0 else text


def describe(found: Findings) -> list[Section]:
    sections = [_opening(found), _arms(found), _contrasts(found), _prediction(found), _tests(found)]
    allocation = ", ".join(f"{r.treatment} {r.estimate:.4f}" for r in found.of("next_allocation"))
    closing = [f"The allocations are possible under {found.design}."] if found.design else []
    closing += [f"Next patient's allocation: {allocation}."] if allocation else []
    closing += _notes(found)
    return [s for s in (*sections, Section("Design", [], closing)) if s.table or s.lines]


def context(found: Findings) -> list[str]:
    """What a bare table of figures leaves unsaid."""
    return _opening(found).lines + _notes(found)


def _notes(found: Findings) -> list[str]:
    return found.notes + ([] if found.seed is None else [f"Seed: {found.seed}."])


def _opening(found: Findings) -> Section:
    data, lines = found.data, []
    if data and not data.has_outcome:
        lines.append("Success: the next patient had the same treatment, as under Zelen's rule.")
    elif data and data.kind == "binary":
        lines.append(f"Success: {data.outcome_column} = {data.success_label}.")
    elif data:
        kind = "a censored time; longer" if data.kind == "censored" else "numeric; higher"
        lines.append(f"Outcome: {data.outcome_column}, {kind} is taken as better.")
    else:
        lines.append("Success: the first number of each count.")
    lines.append(f"Control: {found.names[found.control]} ({found.control_reason}).")
    priors = [f"Beta({a:g}, {b:g})" for a, b in found.priors]
    if len(set(priors)) == 1:
        lines.append(
            f"Prior: {priors[0]}{', Jeffreys,' * (found.priors[0] == (0.5, 0.5))} on each arm."
        )
    elif priors:
        lines.append(f"Priors: {'; '.join(map(' '.join, zip(found.names, priors, strict=True)))}.")
    source = f" in {found.source}" if data else ""
    return Section(f"{found.patients.sum():,} patients{source}", [], lines)


def _arms(found: Findings) -> Section:
    columns = {"Arm": list(found.names)}
    for metric in ("patients", "successes", "events", "pending"):
        rows = found.of(metric)
        if rows and (metric != "pending" or any(row.estimate for row in rows)):
            columns[metric.capitalize()] = [f"{row.estimate:,}" for row in rows]
    level = f"{found.level * 100:g}%"
    if found.kind == "binary":
        columns[f"Posterior mean ({level} interval)"] = list(map(_interval, found.of("success")))
        columns["P(best)"] = [probability(row.estimate) for row in found.of("prob_best")]
    elif found.kind == "numeric":
        columns[f"Mean ({level} interval)"] = list(map(_interval, found.of("mean")))
    return Section("Arms", [list(columns), *map(list, zip(*columns.values(), strict=True))], [])


def _better(found: Findings) -> str:
    return f"better by more than {found.margin:g}" if found.margin else "better"


def _contrasts(found: Findings) -> Section:
    lines, control = [], found.names[found.control]
    labels = {"difference": "difference", "ratio": "ratio", "odds_ratio": "odds ratio"}
    for name in (found.names[arm] for arm in found.treatments):
        for row in (row for row in found.rows if row.treatment == name):
            if row.metric == "prob_better":
                claim = f"{name} is {_better(found)}" + (
                    f" against {control}" if found.margin else f" than {control}"
                )
                lines.append(f"P({claim}) = {probability(row.estimate)}".replace("= >", ">"))
            elif row.metric in labels:
                sign = "−" if row.metric == "difference" else "/"
                lines.append(f"  {labels[row.metric]}, {name} {sign} {control}: {_interval(row)}")
    lines += [
        f"P({r.treatment}) = {probability(r.estimate)}".replace("= >", ">")
        for r in found.of("joint")
    ]
    if lines and found.kind == "binary":
        lines.append("The difference is a posterior mean, and the ratios are posterior medians.")
    kind = "equal-tailed credible" if found.kind == "binary" else "Welch confidence"
    return Section(f"Against the control, with {found.level * 100:g}% {kind} intervals", [], lines)


def _prediction(found: Findings) -> Section:
    lines = [f"Further successes on {r.treatment}: {r.estimate:.1f} ({r.lower:g} to {r.upper:g})"
             for r in found.of("future_successes")]  # fmt: skip
    lines += [
        f"Chance of ending with P({row.treatment} is {_better(found)}) ≥ {found.threshold:g}: "
        + _with_error(row)
        for row in found.of("predictive")
    ]
    return Section(f"Prediction, {found.methods.get('predictive')}", [], lines)


def _tests(found: Findings) -> Section:
    lines = [
        f"{row.treatment}: p = {_with_error(row)}, by the {found.methods[metric]}".replace(
            "= >", ">"
        )
        for metric in ("p_value", "ordinary_p_value")
        for row in found.of(metric)
    ]
    if lines:
        name = found.methods["ordinary_p_value"].partition(",")[0]
        lines.append(
            f"The {name} assumes that allocation did not follow the responses or the time."
        )
    return Section("Tests against the control", [], lines)
