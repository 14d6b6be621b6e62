"""Long runs: workers, clusters, saved work and result folders. Nothing here knows of trials."""

from ptw.running.cores import usable_cores
from ptw.running.files import write_file
from ptw.running.folder import ResultFolder
from ptw.running.journal import Journal
from ptw.running.tasks import run_tasks

__all__ = ["Journal", "ResultFolder", "run_tasks", "usable_cores", "write_file"]
