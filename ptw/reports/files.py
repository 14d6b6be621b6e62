"""Where a report's files go in a result folder."""

from pathlib import Path

REPORT = "report.html"
#: Pictures are named figures/ptw-*.svg, so that a user's own files beside them are left alone.
PICTURES = "figures/ptw-"
#: The first heading of a plan's report.
PLAN = "The plan"
#: The first heading of a search's report.
SEARCH = "The search"


def report_files(folder: Path) -> list[str]:
    """Return the names of the files of the report that is in the folder now."""
    pictures = sorted(folder.glob(f"{PICTURES}*.svg"))
    return [REPORT, *(picture.relative_to(folder).as_posix() for picture in pictures)]
