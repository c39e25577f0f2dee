"""Progress on standard error, for the commands and the Python API."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sunbid.common.progress import Progress

_FIRST_GAP_SECONDS = 30.0
_LONGEST_GAP_SECONDS = 600.0


class _LogLines:
    """One line when the work begins, then ever fewer: the gap between lines doubles, up to ten minutes."""

    def __init__(self) -> None:
        self._due = time.monotonic()
        self._gap = _FIRST_GAP_SECONDS

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if now >= self._due:
            print(f"{stage}: {done} of {total}", file=sys.stderr, flush=True)
            self._due = now + self._gap
            self._gap = min(2 * self._gap, _LONGEST_GAP_SECONDS)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar for each stage on a terminal. In a log or a pipe, a few lines that show the work is alive."""
    if not sys.stderr.isatty():
        yield _LogLines()
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield show
