"""Where the table lies in a file's rows, and how large it may be."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ptw import limits
from ptw.data.cells import header_key
from ptw.errors import InputError

MOST_BYTES = 100 * 2**20
MOST_ROWS = limits.PATIENTS
MOST_CELLS = 20_000_000
TOP_ROWS = 100  # the header is among these

Row = tuple[int, list[str]]


class Header(NamedTuple):
    place: int
    hits: int


def check_size(source: str, rows: int, cells: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{source}: more than the limit of {MOST_ROWS:,} rows; use fewer")
    if cells > MOST_CELLS:
        raise InputError(
            f"{source}: more than the limit of {MOST_CELLS:,} cells; delete unused columns"
        )


def check_unpacked(source: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{source}: unpacks to more than the limit of {MOST_BYTES // 2**20} MB; keep only the"
            " columns that you need, or save it as CSV"
        )


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Around a library's reader, which may be absent and raises a dozen kinds of error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{source}: {kind} files need {error.name}; install the extra for them, with"
            " pip install 'ptw[formats]', or save the file as CSV"
        ) from None
    except Exception as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError(
                f"{source}: is damaged, or its text is in another encoding; name it, as in"
                " --encoding cp1251, or save the file again"
            ) from None
        raise InputError(
            f"{source}: damaged, cut short or protected, so it cannot be read as {kind}; save it"
            " again, or as CSV"
        ) from None


def find_header(rows: Sequence[Row], hints: Sequence[str]) -> Header:
    """The first row with the most hinted names, or else the first as wide as the table."""
    top = [cells for _, cells in rows[:TOP_ROWS]]
    filled = [sum(map(bool, cells)) for cells in top]
    widths = Counter(filled)
    usual = max(widths, key=lambda width: (widths[width], width))
    wanted = set(map(header_key, hints)) - {""}
    hits = [
        len(wanted.intersection(map(header_key, cells))) if width >= min(2, usual) else 0
        for cells, width in zip(top, filled, strict=True)
    ]
    if any(hits):
        return Header(hits.index(max(hits)), max(hits))
    # R and pandas leave the column of row names without a header.
    wide = [
        width >= usual or (width == usual - 1 > 1 and not cells[0])
        for cells, width in zip(top, filled, strict=True)
    ]
    return Header(wide.index(True), 0)
