"""Result folders, and the saved work of unfinished runs. Nothing here knows of trials."""

from ptw.storage.files import write_file
from ptw.storage.folder import ResultFolder
from ptw.storage.journal import Journal
from ptw.storage.publishing import KEPT

__all__ = ["KEPT", "Journal", "ResultFolder", "write_file"]
