"""The command line."""

from skcapture.cli._main import main

__all__ = ["main"]
