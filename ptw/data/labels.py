"""Columns of labels: the arms with their control, and the levels of a covariate."""

import difflib
import re
from collections.abc import Collection, Sequence

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.data.cells import flag, header_key, is_missing, label_key, listed, natural_key, quoted
from ptw.data.columns import Column
from ptw.errors import InputError

_CONTROL = re.compile(
    r"\b(control|ctrl|placebo|pbo|sham|standard|soc|usual|conventional|comparator|vehicle)\b"
)
#: What pasting or a slip of the hand leaves around a label.
_LITTER = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|^[*_`'\"]+|[*_`'\".,;]+$")
#: CDISC's names and codes for those who were given no arm.
_NO_ARM = re.compile(
    r"screen(ing)?fail(ure|ed)?s?|failedscreening|scrnfail|notassigned|notassgn|unassigned"
    r"|no[tn]randomi[sz]ed|unplannedtreatment|unplan"
)
#: These may also be a control that gets nothing.
_UNTREATED = re.compile(r"(assigned,?)?nottreated|nottrt")


def sounds_like_control(name: str) -> bool:
    return bool(_CONTROL.search(name.casefold().replace("_", " ")))


def find_arms(
    column: Column, given: Sequence[str], control: str | None
) -> tuple[tuple[str, ...], int, str]:
    """The arms' names, the control's place among them, and why it is the control."""
    meant = {column.key(name) for name in (*given, control) if name}
    meant |= {"-", "–"} if "+" in column.counts else set()
    for cell in (c for c, key in column.keys.items() if is_missing(c) and key not in meant):
        fix = "fill it in, delete the row if it is not a patient (as a row of units), or leave such"
        fix += f" rows out with {flag('missing', cell or 'NA')}"
        if cell:
            fix += "; if it is an arm, name it in --control or in the design file"
        elif column.sheet.source == "data frame":
            fix += " (pandas reads 'None' and 'NA' as blanks unless keep_default_na=False)"
        raise column.bad_cell(cell, f"is not an arm; {fix}")
    _refuse_unassigned(column, meant)
    if control and not given:
        control = column.spellings.get(column.key(control), control)
    names = list(given) or sorted(column.spellings.values(), key=natural_key)
    if len(names) > limits.TREATMENTS:
        raise InputError(
            column.about(f"{len(names):,} arms, but the limit is {limits.TREATMENTS}; check --arm")
        )
    for key in () if given else column.counts:
        if (bare := _LITTER.sub("", key)) != key and bare in column.counts and len(bare) > 1:
            problem = f"is nearly the arm {quoted(column.spellings[bare])}; correct it, or if it is"
            raise column.bad_cell(column.spellings[key], f"{problem} another, rename it")
    if len(names) < 2:
        raise InputError(
            column.about(
                f"the only arm is {listed(names)}; check --arm, or name the arms in a design file"
            )
        )
    try:
        place, reason = choose_control(names, control, in_design=bool(given))
    except InputError as error:
        raise InputError(column.about(str(error))) from None
    if given:
        return tuple(names), place, reason
    return (names.pop(place), *names), 0, reason


def _refuse_unassigned(column: Column, meant: Collection[str]) -> None:
    """Ask about those who were never randomized, unless their label is `meant` as an arm."""
    labels = [cell for key, cell in column.spellings.items() if key not in meant]
    found = [cell for cell in labels if _NO_ARM.fullmatch(header_key(cell))]
    if len(column.counts) - len(found) > 2:
        found += [cell for cell in labels if _UNTREATED.fullmatch(header_key(cell))]
    if found:
        leave_out = " ".join(flag("where", f"{column.name}!={cell}") for cell in found)
        raise column.bad_cell(
            found[0],
            f"seems to mark those who were given no arm; leave them out with {leave_out}; if it"
            " is an arm, name it in --control or in the design file",
        )


def choose_control(
    names: Sequence[str], control: str | None, *, in_design: bool = False
) -> tuple[int, str]:
    """The control's place among the names, and why it is the control."""
    keys = list(map(label_key, names))
    if control is not None:
        if label_key(control) not in keys:
            raise InputError(f"no arm {quoted(control)} for --control; use one of {listed(names)}")
        return keys.index(label_key(control)), "given by --control"
    if in_design:
        return 0, "first in the design file"
    for usual in ("control", "placebo"):
        if usual in keys:
            return keys.index(usual), "by its name"
    return names.index(min(names, key=natural_key)), "first in sorted order"


def read_labels(column: Column, names: Sequence[str], what: str) -> Array:
    """Each patient's place in `names`."""
    places = {column.key(name): place for place, name in enumerate(names)}
    if len(places) < len(names):
        raise InputError(
            column.about(f"two of {listed(names)} differ only in case or spaces; rename one")
        )
    for cell, key in column.keys.items():
        if key not in places:
            fix = "correct either"
            unused = [name for name in names if column.key(name) not in column.counts]
            if what == "levels" and cell in column.empty_codes and len(unused) == 1:
                fix += f", or give {flag('blank', f'{column.name}={unused[0]}')} if it means that"
            raise column.bad_cell(
                cell, f"is not among the design file's {what}, {listed(names)}; {fix}"
            )
    return np.array([places[column.keys[cell]] for cell in column.cells], dtype=np.int8)


def likely_typos(column: Column, keys: Sequence[str], taken_as: str) -> list[str]:
    """A warning for each of these labels that occurs once and is nearly a common one."""
    common = [key[:100] for key, count in column.counts.items() if count > 1]
    return [
        column.about_row(
            column.cells.index(column.spellings[key]),
            f"occurs once and is taken as {taken_as}; check that it is not a typo",
        )
        for key in keys
        if column.counts[key] == 1
        if difflib.get_close_matches(key[:100], common, cutoff=0.75)
        or any(other in key for other in common if len(other) > 3)
    ]
