"""Tables of a frequency response: text split into rows, rows into tables, and columns into channels."""

from tangentia_files._tables._delimited import Table
from tangentia_files._tables._xlsx import Xlsx

__all__ = ["Table", "Xlsx"]
