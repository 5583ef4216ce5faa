"""Read field files as capture frames."""

from skcapture.io._captures import read_captures
from skcapture.io._mark import read_mark

__all__ = ["read_captures", "read_mark"]
