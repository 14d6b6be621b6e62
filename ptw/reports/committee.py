"""The report of a trial with interim looks, in the order in which its committee needs it."""

from ptw.real_trial.coded import CodedFindings
from ptw.real_trial.findings import Findings
from ptw.real_trial.look_wording import review_section, sections_of_looks, value_words
from ptw.real_trial.progress import TrialProgress, look_size, progress_of
from ptw.real_trial.review import Review
from ptw.real_trial.section import Section, number
from ptw.real_trial.wording import describe, prediction_section
from ptw.reports.analysis_pictures import analysis_pictures
from ptw.reports.committee_pictures import accrual_picture, quantities_picture
from ptw.reports.page import Page, PageItem, ReportTable, Term
from ptw.reports.text import capital
from ptw.version import __version__

#: So many of the quantities that met their bounds are quoted under the advice.
_MOST_REASONS = 8


def committee_page(found: Findings, reproducing: list[PageItem]) -> Page:
    """Return the closed report. How the file was read, and the command, come last."""
    progress = progress_of(found)
    opening, *others, _ = describe(found)
    forecast = prediction_section(found)
    told_apart = [forecast, *sections_of_looks(found)]
    sections: dict[str, list[PageItem]] = {
        "Advice": _advice(found, progress),
        "Accrual": _accrual(progress),
        "The looks": _looks(found),
        "Next allocation": _next_allocation(found),
        "Forecast": [f"{forecast.heading}.", *forecast.lines] if forecast.lines else [],
        "Deviations": _deviations(found),
        **{one.heading: _items(one) for one in others if one not in told_apart},
        "Pictures": list(analysis_pictures(found)),
        "The design's rules": list(found.decisions),
        "Notes": list(found.notes),
        "How the data were read": [f"{opening.heading}.", *opening.lines],
        "Reproducing this analysis": reproducing,
    }
    return Page(found.title, sections)


def coded_page(coded: CodedFindings) -> Page:
    """Return the open report, which is drawn from nothing but the coded findings."""
    opening, *others = coded.sections()
    sections = {"About this report": [*_items(opening), f"Computed with ptw {__version__}."]}
    sections |= {one.heading: _items(one) for one in others}
    sections["Accrual"] = _accrual(coded.progress)
    return Page(opening.heading, sections)


def _items(section: Section) -> list[PageItem]:
    return [ReportTable(section.table), *section.lines] if section.table else list(section.lines)


def _advice(found: Findings, progress: TrialProgress) -> list[PageItem]:
    held = [review for review in found.reviews if review.look]
    items: list[PageItem] = []
    if progress.as_of:
        items.append(Term("Data cut", [capital(progress.as_of)]))
    if not held:
        items.append(Term("Advice", ["No look has been held, so the design gives no advice yet."]))
    else:
        latest, size = held[-1], progress.looks[-1]
        advice = _sentence(latest.words)
        when = f", {size.when}" if size.when else ""
        items.append(Term("Advice", [advice, *_reasons(latest)]))
        items.append(Term("Given at", [f"{size.name}{when}, with {size.words}."]))
        if len(held) < len(found.reviews):
            newer = "These data are newer than that look. They are shown, but decide nothing."
            items.append(Term("Since then", [newer]))
        earlier = [f"At look {one.look}, {one.words}." for one in held[:-1] if one.happened]
        if earlier:
            items.append(Term("Earlier", earlier))
        if latest.notes:
            items.append(Term("On record", list(latest.notes)))
    if found.next_look:
        items.append(Term("Next", [found.next_look]))
    of_deviations = {one.warning for one in found.deviations}
    if found.deviations:
        items.append(Term("Deviations", [f"{len(found.deviations):,}, which are listed below."]))
    items += [Term("Warning", [text]) for text in found.warnings if text not in of_deviations]
    items.append("This report shows the results by arm. Keep it from those who must stay blind.")
    return items


def _sentence(words: str) -> str:
    """Make a sentence of what followed a look. An arm's name keeps its case."""
    return f"{capital(words) if words.startswith(('the ', 'nothing ', 'enrolment ')) else words}."


def _reasons(review: Review) -> list[str]:
    """Quote each quantity that met its bound, or say that none did."""
    met = [one for one in review.quantities if one.met and one.applied]
    if review.quantities and not met:
        return ["No quantity has reached its bound."]
    reasons = [
        f"{one.treatment}{f' in {one.subgroup}' if one.subgroup else ''}: {one.quantity} is "
        f"{value_words(one)}, at or {one.side} the bound of {number(one.bound, 4)} for "
        f"“{one.then}”."
        for one in met
    ]
    reasons = list(dict.fromkeys(reasons))
    if len(reasons) > _MOST_REASONS:
        return [*reasons[:_MOST_REASONS], "The rest are in the look's table."]
    return reasons


def _accrual(progress: TrialProgress) -> list[PageItem]:
    items: list[PageItem] = [ReportTable(progress.table()), *progress.lines()]
    if progress.accrual:
        items.append(accrual_picture(progress, progress.accrual))
    return items


def _looks(found: Findings) -> list[PageItem]:
    """Return the picture of all the looks, and then each one's figures, from the latest back."""
    assert found.cut is not None
    held = [review for review in found.reviews if review.look]
    items: list[PageItem] = []
    if drawn := quantities_picture(held, [look_size(found.cut, one) for one in held], found.names):
        items.append(drawn)
    for review in reversed(found.reviews):
        size = look_size(found.cut, review)
        section = review_section(review)
        name = size.name if review.look else "Today, which is not a look"
        heading = f"{name}, {size.when}" if size.when else name
        said = _sentence(review.words) if review.look else review.words
        notes = (f"On record: {note}" for note in review.notes)
        items.append(Term(heading, [said, *notes, *section.lines[1:]]))
        if review.quantities:
            rows = dict.fromkeys(map(tuple, section.table))  # a drop reads its quantity again
            items.append(ReportTable(list(map(list, rows)), 2, f"{name}: {size.words}"))
        else:
            items.append(f"{name}: {size.words}.")
    return items


def _next_allocation(found: Findings) -> list[PageItem]:
    rows = found.of("next_allocation")
    if not rows:
        return []
    table = [["Arm", "Probability"], *([row.treatment, f"{row.estimate:.4f}"] for row in rows)]
    return [ReportTable(table)]


def _deviations(found: Findings) -> list[PageItem]:
    by_kind: dict[str, list[str]] = {}
    for one in found.deviations:
        by_kind.setdefault(one.kind, []).append(f"{capital(one.words)}.")
    terms: list[PageItem] = [Term(kind, lines) for kind, lines in by_kind.items()]
    return terms or ["None was found in these data."]
