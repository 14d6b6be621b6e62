"""The looks of a trial, as tables and sentences."""

import math

from ptw.real_trial.findings import Findings
from ptw.real_trial.review import Quantity, Review
from ptw.real_trial.section import Section, number


def sections_of_looks(found: Findings) -> list[Section]:
    """List every look in a line, then give the figures of any stop, of the latest, and of today."""
    held = [review for review in found.reviews if review.look]
    lines = list(found.decisions)
    if found.decisions:
        if not held:
            lines.append("No look has been held yet.")
        if found.basis.stratify:
            lines.append("Only the test is stratified; a decision's posterior probability is not.")
        if found.basis.controls != "all":
            lines.append(f"Comparisons take {found.basis.controls} controls; P(best) takes all.")
    lines += [f"Note at look {one.look}: {note}" for one in held for note in one.notes]
    stops = [review for review in held[:-1] if _is_a_stop(review)]
    today = found.reviews[len(held) :]
    shown = [*stops[:1], *held[-1:], *today]
    return [
        Section("Looks", _table_of_looks(held) if held else [], lines),
        *(review_section(review) for review in shown if review.quantities),
    ]


def _is_a_stop(review: Review) -> bool:
    return any("stopped_" in metric for metric, _ in review.happened)


def _table_of_looks(held: list[Review]) -> list[list[str]]:
    clocks = list(dict.fromkeys(key for review in held for key in review.clock))
    dates = ["Date"] if any(review.date for review in held) else []
    table = [["Look", *dates, "Patients", *map(str.capitalize, clocks), "What followed"]]
    for review in held:
        name = "end" if review.final else str(review.look)
        readings = (f"{review.clock[key]:,.10g}" if key in review.clock else "" for key in clocks)
        date = [review.date] if dates else []
        table.append([name, *date, f"{review.patients:,}", *readings, review.words])
    return table


def review_section(review: Review) -> Section:
    """Give each quantity of one review beside its bound."""
    table = [["Quantity", "Arm", "Value", "Bound", "Then", "Met"]]
    for one in review.quantities:
        met = "yes" if one.met else "no"
        if review.look and not one.applied:
            met += " (not reached)"
        bound = f"{'≥' if one.side == 'above' else '≤'} {one.bound:.6g}".replace("inf", "∞")
        arm = f"{one.treatment} in {one.subgroup}" if one.subgroup else one.treatment
        table.append([one.quantity, arm, value_words(one), bound, one.then, met])
    lines = [f"What follows: {review.words}." if review.look else review.words]
    if any(one.mcse for one in review.quantities):
        lines.append("In brackets is the Monte Carlo error.")
    if any(abs(one.value - one.bound) < 3 * one.mcse for one in review.quantities):
        lines.append("A figure is within three errors of its bound: another seed may cross it.")
    if any(one.then == "futility" and one.met for one in review.quantities):
        lines.append("Futility stops the trial only if it is met for every open treatment.")
    return Section(_heading(review), table, lines)


def _heading(review: Review) -> str:
    if review.look is None:
        name = "Today, which is not a look"
    else:
        name = "The final analysis" if review.final else f"Look {review.look}"
    readings = ", ".join(
        f"time {value:.10g}" if key == "time" else f"{value:,} {key}"
        for key, value in ({"patients": review.patients} | review.clock).items()
    )
    return f"{name}: {readings}"


def value_words(quantity: Quantity) -> str:
    """Write the value with as many digits as it takes to tell it from its bound."""
    if math.isnan(quantity.value):
        return "undefined"
    distance = abs(quantity.value - quantity.bound)
    digits = 4
    while digits < 12 and 0 < distance < 10.0**-digits:
        digits += 1
    text = number(quantity.value, digits)
    return f"{text} ({quantity.mcse:.2g})" if quantity.mcse > 0 else text
