"""The errors that the command line treats differently from any other ``ValueError``."""


class UsageError(ValueError):
    """The command is at fault, and not the file. The exit status is 2."""


class UnreadableError(ValueError):
    """The file cannot be read as it stands. The message has several lines, which are kept."""
