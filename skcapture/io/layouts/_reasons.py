"""The common reasons for giving a column its role, worded to follow "because"."""

from skcapture.utils._messages import Argument, Message

USUAL_NAME = "its name is commonly used for that"
RESERVED_NAME = "it has that name"


def named_by(argument: str) -> Message:
    """The reason for a role that an argument of ``read_captures`` gave."""
    return Message(Argument(argument), " names it")
