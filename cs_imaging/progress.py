"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress_bar(label: str, total: int | None, show: bool = True) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` units of work. The total is None if it is not known."""
    if not show:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda: bar.advance(task)
    else:
        done, last_line = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, last_line
            done += 1
            if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                share = "" if total is None else f"/{total} ({done / total:.0%})"
                print(f"{label}: {done}{share}", file=sys.stderr, flush=True)
                last_line = time.monotonic()

        yield advance
