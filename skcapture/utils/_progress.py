"""A progress bar for a terminal or a notebook, which leaves nothing behind.

Work nests: a report fits many studies, and each of those fits many models. Only one bar is shown at
a time. It is that of the outermost work that knows how many steps it has. Where none does, it says
only that the outermost work is still running.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# Work that ends sooner than this shows no bar.
_SECONDS_BEFORE = 2.0
_SECONDS_BETWEEN_UPDATES = 0.2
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


def _stream() -> Any:
    """Where a bar can be shown: a notebook's cell or a terminal, and never a file or a pipe."""
    if _in_notebook():
        return _NotebookStream()
    is_terminal = getattr(sys.stderr, "isatty", None)
    return sys.stderr if is_terminal is not None and is_terminal() else None


class Progress:
    """Some work, and the bar that appears once it has taken a while.

    With a ``label`` of None it shows nothing. ``total`` is its number of steps, if that is known.
    """

    def __init__(self, label: str | None, total: int | None, started: float) -> None:
        self.label = label
        self.total = total
        self.started = started
        self._n_done = 0
        self._next_update = started + _SECONDS_BEFORE
        self._bar: Any = None
        self._stream: Any = None

    def update(self, n_steps: int) -> None:
        """Count so many more steps as done."""
        self._n_done += n_steps
        still_working()

    def show(self) -> None:
        """Draw the bar, if it is time to."""
        now = time.monotonic()
        if self.label is None or now < self._next_update:
            return
        self._next_update = now + _SECONDS_BETWEEN_UPDATES
        n_shown = int(now - self.started) if self.total is None else self._n_done
        if self._bar is None:
            self._open(n_shown)
        else:
            self._bar.n = n_shown
            self._bar.refresh()

    def _open(self, n_shown: int) -> None:
        self._stream = _stream()
        if self._stream is None:
            return
        from tqdm import tqdm

        self._bar = tqdm(
            desc=self.label,
            total=self.total,
            initial=n_shown,
            file=self._stream,
            leave=False,
            ncols=_NOTEBOOK_COLUMNS if isinstance(self._stream, _NotebookStream) else None,
            bar_format="{desc}: working, {n} s so far" if self.total is None else None,
        )

    def hide(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        if isinstance(self._stream, _NotebookStream):
            self._stream.clear()


_shown: ContextVar[Progress | None] = ContextVar("progress", default=None)


def still_working() -> None:
    """Let the bar be drawn. Whatever may run for long calls this often."""
    progress = _shown.get()
    if progress is not None:
        progress.show()


@contextmanager
def progress_bar(total: int | None, label: str | None) -> Iterator[Progress]:
    """Report on some work. With a label of None, nothing within it gets a bar of its own."""
    outer = _shown.get()
    progress = Progress(label, total, time.monotonic() if outer is None else outer.started)
    if outer is not None:
        says_more = outer.total is None and total is not None and label is not None
        if outer.label is None or not says_more:
            yield progress
            return
        outer.hide()
    token = _shown.set(progress)
    try:
        yield progress
    finally:
        _shown.reset(token)
        progress.hide()
