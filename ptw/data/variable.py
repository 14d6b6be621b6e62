"""A column of a file that names and types its own columns: SAS, Stata, SPSS or Parquet."""

from typing import NamedTuple

from ptw.data.codebook import Codebook


class Variable(NamedTuple):
    name: str
    cells: list[str]
    codebook: Codebook = Codebook()
