"""Read capture data from files and tables, and write them in Program MARK's format."""

from skcapture.io._captures import read_captures
from skcapture.io._mark import read_mark
from skcapture.io._write_mark import write_mark

__all__ = ["read_captures", "read_mark", "write_mark"]
