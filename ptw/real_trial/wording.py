"""An analysis in a statistician's words, for the terminal and the report."""

import math
from typing import NamedTuple

from ptw.real_trial.estimates import Row
from ptw.real_trial.findings import Findings, Quantity, Review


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
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return (
        f"{value:.{digits}f}" if value == 0 or 10**-digits <= abs(value) < 1e6 else f"{value:.3g}"
    )


def _interval(row: Row, digits: int = 3) -> str:
    estimate, lower, upper = (_number(x, digits) for x in (row.estimate, row.lower, row.upper))
    return (
        estimate
        if math.isnan(row.lower) and math.isnan(row.upper)
        else f"{estimate} ({lower} to {upper})"
    )


def _with_error(row: Row) -> str:
    text = (
        "1" if row.metric.endswith("p_value") and row.estimate >= 1 else probability(row.estimate)
    )
    return f"{text} (Monte Carlo error {row.mcse:.2g})" if row.mcse > 0 else text


def describe(found: Findings) -> list[Section]:
    sections = [_opening(found), _arms(found), _contrasts(found), _prediction(found), _tests(found)]
    sections += _looks(found)
    allocation = ", ".join(f"{r.treatment} {r.estimate:.4f}" for r in found.of("next_allocation"))
    closing = [f"The allocations are possible under {found.design}."] if found.design else []
    closing += [f"Next patient's allocation: {allocation}."] if allocation else []
    closing += _notes(found)
    return [s for s in (*sections, Section("Design", [], closing)) if s.table or s.lines]


def context(found: Findings) -> list[str]:
    """What a bare table of figures leaves unsaid."""
    quantities = (f"{key}: {words}." for key, words in found.methods.items() if "." in key)
    return [*_opening(found).lines, *quantities, *_notes(found)]


def _notes(found: Findings) -> list[str]:
    return found.notes + ([] if found.seed is None else [f"Seed: {found.seed}."])


def _opening(found: Findings) -> Section:
    control = "none" if found.control is None else found.names[found.control]
    lines = [found.kind.reading(found), f"Control: {control} ({found.control_reason})."]
    lines += found.data.account if found.data else ()
    if prior := found.methods.get("prob_best"):
        lines.append(
            f"{'Prior' + 's' * ('; ' in prior) if found.priors else 'Posterior'}: {prior}."
        )
    source = f" in {found.source}" if found.data else ""
    return Section(f"{found.patients.sum():,} patients{source}", [], lines)


def _arms(found: Findings) -> Section:
    columns = {"Arm": list(found.names)}
    for metric in ("patients", *found.kind.count(found), "pending", "lost"):
        rows = found.of(metric)
        if metric not in ("pending", "lost") or any(row.estimate for row in rows):
            heading = metric.partition(".")[2] or metric.capitalize()
            columns[heading + " " * (heading in columns)] = [f"{row.estimate:,}" for row in rows]
    for metric, heading in found.kind.columns(f"{found.level * 100:g}%").items():
        columns |= {heading: list(map(_interval, rows))} if (rows := found.of(metric)) else {}
    if rows := found.of("prob_best"):
        columns["P(best)"] = [probability(row.estimate) for row in rows]
    table = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return Section(f"Arms{_labelled(found, 'prob_best')}", table, [])


def _labelled(found: Findings, metric: str) -> str:
    label = found.label(metric)
    return f" ({label})" if label else ""


def _better(found: Findings) -> str:
    return f"better by more than {found.margin:g}" if found.margin else "better"


def _contrasts(found: Findings) -> Section:
    lines, control = [], found.names[found.control or 0]
    labels = {m: m.replace("_", " ") for m in ("difference", "ratio", "odds_ratio", "hazard_ratio")}
    for name in (found.names[arm] for arm in found.treatments):
        for row in (row for row in found.rows if row.treatment == name):
            if row.metric == "prob_better":
                claim = f"{name} is {_better(found)}" + (
                    f" against {control}" if found.margin else f" than {control}"
                )
                chance = f"P({claim}) = {probability(row.estimate)}".replace("= >", ">")
                lines.append(chance + _labelled(found, row.metric))
            elif row.metric in labels:
                sign = "−" if row.metric == "difference" else "/"
                what = f"{labels[row.metric]}, {name} {sign} {control}"
                lines.append(f"  {what}{_labelled(found, row.metric)}: {_interval(row)}")
    lines += [
        f"P({r.treatment}) = {probability(r.estimate)}".replace("= >", ">")
        + _labelled(found, "joint")
        for r in found.of("joint")
    ]
    intervals, footnote = found.kind.intervals, found.kind.footnote
    if found.basis.stratify:
        intervals, footnote = found.kind.stratified_intervals, found.kind.stratified_footnote
    if found.treatments and footnote:
        lines.append(footnote)
    heading = f"Against the control, with {found.level * 100:g}% {intervals} intervals"
    return Section(heading if found.treatments else "Joint probabilities", [], lines)


def _prediction(found: Findings) -> Section:
    lines = [
        f"Further {counted} on {r.treatment}: {r.estimate:.1f} ({r.lower:g} to {r.upper:g})"
        for counted in ("successes", "events")
        for r in found.of(f"future_{counted}")
    ]
    lines += [
        f"Chance of ending with P({row.treatment} is {_better(found)}) ≥ {found.threshold:g}: "
        + _with_error(row)
        for row in found.of("predictive") * (found.threshold is not None)
    ]
    lines += [
        f"Chance that the design declares {row.treatment} a success: {_with_error(row)}"
        for row in found.of("predictive_declared")
    ]
    return Section(
        f"Prediction, {found.methods.get('predictive')}{_labelled(found, 'predictive')}", [], lines
    )


def _looks(found: Findings) -> list[Section]:
    """Every look in a line, then the figures of the latest, of any stop, and of today."""
    held = [review for review in found.reviews if review.look]
    clocks = list(dict.fromkeys(key for review in held for key in review.clock))
    table = [["Look", "Patients", *map(str.capitalize, clocks), "What followed"]] * bool(held)
    for one in held:
        counts = (f"{one.clock[key]:,.10g}" if key in one.clock else "" for key in clocks)
        table.append(
            ["end" if one.final else f"{one.look}", f"{one.patients:,}", *counts, one.words]
        )
    lines = found.decisions + ["No look has been held yet."] * bool(found.decisions and not held)
    if found.decisions and found.basis.stratify:
        lines.append("Only the test is stratified; a posterior probability is not.")
    if found.decisions and found.basis.controls != "all":
        lines.append(f"Comparisons take {found.basis.controls} controls; P(best) takes all.")
    stops = [one for one in held[:-1] if any("stopped_" in what for what, _ in one.happened)]
    shown = stops[:1] + held[-1:] + found.reviews[len(held) :]
    return [
        Section("Looks", table, lines),
        *(review_section(one) for one in shown if one.quantities),
    ]


def review_section(review: Review) -> Section:
    table = [["Quantity", "Arm", "Value", "Bound", "Then", "Met"]]
    for one in review.quantities:
        met = ("yes" if one.met else "no") + " (not reached)" * bool(
            review.look and not one.applied
        )
        bound = f"{'≥' if one.side == 'above' else '≤'} {one.bound:.6g}".replace("inf", "∞")
        table.append([one.quantity, one.treatment, _value(one), bound, one.then, met])
    lines = [f"What follows: {review.words}." if review.look else review.words]
    if any(one.mcse for one in review.quantities):
        lines.append("In brackets is the Monte Carlo error.")
    if any(abs(one.value - one.bound) < 3 * one.mcse for one in review.quantities):
        lines.append("A figure is within three errors of its bound: another seed may cross it.")
    if any(one.then == "futility" and one.met for one in review.quantities):
        lines.append("Futility stops the trial only if it is met for every open treatment.")
    counts = ", ".join(
        f"time {value:.10g}" if key == "time" else f"{value:,} {key}"
        for key, value in ({"patients": review.patients} | review.clock).items()
    )
    name = "The final analysis" if review.final else f"Look {review.look}"
    return Section(
        f"{name if review.look else 'Today, which is not a look'}: {counts}", table, lines
    )


def _value(one: Quantity) -> str:
    """With as many digits as it takes to tell it from its bound."""
    if math.isnan(one.value):
        return "undefined"
    digits = 4
    while digits < 12 and one.value != one.bound and abs(one.value - one.bound) < 10.0**-digits:
        digits += 1
    return _number(one.value, digits) + f" ({one.mcse:.2g})" * (one.mcse > 0)


def _tests(found: Findings) -> Section:
    lines = [
        f"{row.treatment}: p = {_with_error(row)}, by the {found.methods[metric]}".replace(
            "= >", ">"
        )
        for metric in ("p_value", "exact_p_value", "ordinary_p_value")
        for row in found.of(metric)
    ]
    if lines:
        name = found.methods["ordinary_p_value"].partition(",")[0]
        lines.append(
            f"The {name} assumes that allocation did not follow the responses or the time."
        )
    return Section("Tests against the control", [], lines)
