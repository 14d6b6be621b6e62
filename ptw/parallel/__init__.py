"""Sharing tasks among worker processes, or a Dask cluster. Nothing here knows of trials."""

from ptw.parallel.cores import usable_cores
from ptw.parallel.tasks import run_tasks

__all__ = ["run_tasks", "usable_cores"]
