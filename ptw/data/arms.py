"""Finding a trial's arms, and which of them is the control."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ptw import limits
from ptw.data.data_column import DataColumn
from ptw.data.label_column import typo_warnings
from ptw.data.messages import format_flag, quoted, quoted_list
from ptw.data.text import header_key, is_missing, label_key, natural_key
from ptw.errors import InputError

_CONTROL_WORD = re.compile(
    r"\b(control|ctrl|placebo|pbo|sham|standard|soc|usual|conventional|comparator|vehicle)\b"
)
#: Pasting or a slip of the hand leaves these around a label: colour codes, markup, punctuation.
_STRAY_MARKS = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|^[*_`'\"]+|[*_`'\".,;]+$")
#: CDISC's names and codes for those who were given no arm.
_UNASSIGNED = re.compile(
    r"screen(ing)?fail(ure|ed)?s?|failedscreening|scrnfail|notassigned|notassgn|unassigned"
    r"|no[tn]randomi[sz]ed|unplannedtreatment|unplan"
)
#: These may mean the same, or may name a control arm that gets no treatment.
_UNTREATED = re.compile(r"(assigned,?)?nottreated|nottrt")
_FIRST_WHEN_SORTED = "first in sorted order"


class FoundArms(NamedTuple):
    names: tuple[str, ...]
    #: The control's index in `names`.
    control: int
    #: A phrase that says why that arm is the control.
    control_reason: str


def sounds_like_control(name: str) -> bool:
    return bool(_CONTROL_WORD.search(name.casefold().replace("_", " ")))


def find_arms(column: DataColumn, design_names: Sequence[str], control: str | None) -> FoundArms:
    """Return the design file's arms if it names them, or else the column's, control first."""
    declared = {column.key(name) for name in (*design_names, control) if name}
    if "+" in column.counts:  # beside a plus, a minus is a label and not a missing value
        declared |= {"-", "–"}
    _refuse_missing_arm(column, declared)
    _refuse_unassigned(column, declared)
    if control and not design_names:
        control = column.spellings.get(column.key(control), control)

    names = list(design_names) or sorted(column.spellings.values(), key=natural_key)
    if len(names) > limits.TREATMENTS and not design_names:
        problem = f"{len(names):,} arms, but the limit is {limits.TREATMENTS}; check --arm"
        raise InputError(column.message(problem))
    if not design_names:
        _refuse_stray_marks(column)
    if len(names) < 2:
        fix = "check --arm, or name the arms in a design file"
        raise InputError(column.message(f"the only arm is {quoted_list(names)}; {fix}"))

    try:
        index, reason = choose_control(names, control, in_design=bool(design_names))
    except InputError as error:
        raise InputError(column.message(str(error))) from None
    if design_names:
        return FoundArms(tuple(names), index, reason)
    control_name = names.pop(index)
    return FoundArms((control_name, *names), 0, reason)


def choose_control(
    names: Sequence[str], control: str | None, *, in_design: bool = False
) -> tuple[int, str]:
    """Return the control's index among the names, and the reason for the choice."""
    keys = list(map(label_key, names))
    if control is not None:
        if label_key(control) not in keys:
            raise InputError(
                f"no arm {quoted(control)} for --control; use one of {quoted_list(names)}"
            )
        return keys.index(label_key(control)), "given by --control"
    if in_design:
        return 0, "first in the design file"
    for usual in ("control", "placebo"):
        if usual in keys:
            return keys.index(usual), "by its name"
    return names.index(min(names, key=natural_key)), _FIRST_WHEN_SORTED


def arm_warnings(column: DataColumn, arms: FoundArms, rows_are_counts: bool) -> list[str]:
    """Warn of an arm that may be a typo, and of a control that may be the wrong one."""
    warnings = []
    if not rows_are_counts:
        warnings += typo_warnings(column, list(column.counts), "an arm of its own")
    control = arms.names[arms.control]
    if arms.control_reason == _FIRST_WHEN_SORTED and not sounds_like_control(control):
        likelier = next(filter(sounds_like_control, arms.names), None)
        if likelier is not None:
            fix = f"if it is {quoted(likelier)}, give {format_flag('control', likelier)}"
            warnings.append(column.message(f"{quoted(control)} is taken as the control; {fix}"))
    return warnings


def _refuse_missing_arm(column: DataColumn, declared: Collection[str]) -> None:
    """Refuse a blank or a word such as NA, unless the user `declared` it to be an arm."""
    for cell, key in column.keys.items():
        if not is_missing(cell) or key in declared:
            continue
        fix = (
            "fill it in, delete the row if it is not a patient (as a row of units), or leave such"
            f" rows out with {format_flag('missing', cell or 'NA')}"
        )
        if cell:
            fix += "; if it is an arm, name it in --control or in the design file"
        elif column.sheet.source == "data frame":
            fix += " (pandas reads 'None' and 'NA' as blanks unless keep_default_na=False)"
        raise column.cell_error(cell, f"is not an arm; {fix}")


def _refuse_unassigned(column: DataColumn, declared: Collection[str]) -> None:
    """Refuse a label for patients who were never randomized, unless it was `declared` an arm."""
    labels = [cell for key, cell in column.spellings.items() if key not in declared]
    unassigned = [cell for cell in labels if _UNASSIGNED.fullmatch(header_key(cell))]
    if len(column.counts) - len(unassigned) > 2:  # of only two arms, "not treated" is the control
        unassigned += [cell for cell in labels if _UNTREATED.fullmatch(header_key(cell))]
    if unassigned:
        flags = " ".join(format_flag("where", f"{column.name}!={cell}") for cell in unassigned)
        raise column.cell_error(
            unassigned[0],
            f"seems to mark those who were given no arm; leave them out with {flags}; if it"
            " is an arm, name it in --control or in the design file",
        )


def _refuse_stray_marks(column: DataColumn) -> None:
    """Refuse a label such as `Placebo.` beside `Placebo`, which would become an arm of its own."""
    for key in column.counts:
        bare = _STRAY_MARKS.sub("", key)
        if bare != key and len(bare) > 1 and bare in column.counts:
            raise column.cell_error(
                column.spellings[key],
                f"is nearly the arm {quoted(column.spellings[bare])}; correct it, or if it is"
                " another, rename it",
            )
