"""The figures that allow for the design, in words, with the ordinary ones beside them."""

from ptw.real_trial.estimates import EstimateRow
from ptw.real_trial.findings import Findings
from ptw.real_trial.section import Section, interval, number, with_error


def adjusted_section(found: Findings) -> Section:
    """Return a table with a line for each figure of each treatment."""
    rows = {(row.metric, row.treatment): row for row in found.rows}
    contrast = found.adjusted_contrast.replace("_", " ").capitalize()
    ordinary_effect = found.adjusted_contrast
    if found.methods.get("regression_effect", "").startswith(contrast.lower()):
        ordinary_effect = "regression_effect"
    level = f"{found.level * 100:g}% limits"
    # Each has its name in the table, the ordinary metric beside it, and the form of both.
    figures = {
        "repeated_interval": (f"{contrast}, repeated limits", ordinary_effect, _limits),
        "adjusted_estimate": (f"{contrast} ({level})", ordinary_effect, interval),
        "adjusted_p_value": ("p-value", "ordinary_p_value", with_error),
    }
    table = [["Treatment", "Figure", "Allowing for the design", "Ordinary"]]
    for arm in found.treatments:
        name = found.names[arm]
        for metric, (figure, beside, form) in figures.items():
            if row := rows.get((metric, name)):
                ordinary = rows.get((beside, name))
                shown = form(ordinary) if ordinary else "–"
                table.append([name, figure, form(row), shown])
    if len(table) == 1:
        return Section("Allowing for the design", [], [])

    subjects = {
        "repeated_interval": "The repeated limits enclose",
        "adjusted_estimate": "The adjusted estimate is",
        "adjusted_p_value": "The adjusted p-value is",
    }
    lines = [f"{subjects[one]} {found.methods[one]}." for one in figures if found.of(one)]
    lines.append("The ordinary figures are those above, which do not allow for the design.")
    return Section("Allowing for the design", table, lines)


def _limits(row: EstimateRow) -> str:
    return f"{number(row.lower, 3)} to {number(row.upper, 3)}"
