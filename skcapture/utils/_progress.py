"""A progress bar for a terminal or a notebook, which leaves nothing behind."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Work that ends sooner than this shows no bar.
_SECONDS_BEFORE = 2.0
# A notebook has no terminal whose width the bar could take.
_NOTEBOOK_COLUMNS = 70


class _NotebookStream:
    """A stream that shows its latest line as an output of the running notebook cell."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        text = text.strip()
        if not text:
            return
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": text}, raw=True)

    def flush(self) -> None:
        """Each write is shown at once."""

    def clear(self) -> None:
        if self._handle is not None:
            # IPython sends no update that is empty, so this is one that shows as nothing.
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _in_notebook() -> bool:
    if "IPython.display" not in sys.modules:
        return False
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def progress_bar(total: int, label: str | None) -> Iterator[Any]:
    """Yield a tqdm bar, which appears once the work has taken a while.

    It never appears in a file or a pipe, or if the label is None.
    """
    from tqdm import tqdm

    stream = _NotebookStream() if _in_notebook() else None
    settings: dict[str, Any]
    if label is None:
        settings = {"disable": True}
    elif stream is not None:
        settings = {"file": stream, "ncols": _NOTEBOOK_COLUMNS}
    else:
        settings = {"disable": None}  # which to tqdm means: unless this is a terminal
    try:
        with tqdm(total=total, desc=label, delay=_SECONDS_BEFORE, leave=False, **settings) as bar:
            yield bar
    finally:
        if stream is not None:
            stream.clear()
