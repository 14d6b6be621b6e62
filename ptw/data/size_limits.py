"""How large a data file may be."""

from ptw import limits
from ptw.errors import InputError

MOST_BYTES = 100 * 2**20
MOST_ROWS = limits.PATIENTS
MOST_CELLS = 20_000_000


def check_size(source: str, *, rows: int = 0, cells: int = 0) -> None:
    """Refuse a table with too many rows or cells."""
    if rows > MOST_ROWS:
        raise InputError(f"{source}: more than the limit of {MOST_ROWS:,} rows; use fewer")
    if cells > MOST_CELLS:
        raise InputError(
            f"{source}: more than the limit of {MOST_CELLS:,} cells; delete unused columns"
        )


def check_unpacked_size(source: str, size: int) -> None:
    """Refuse a compressed file that unpacks to too many bytes."""
    if size > MOST_BYTES:
        raise InputError(
            f"{source}: unpacks to more than the limit of {MOST_BYTES // 2**20} MB; keep only the"
            " columns that you need, or save it as CSV"
        )
