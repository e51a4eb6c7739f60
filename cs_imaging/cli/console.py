"""What the command prints: results on standard output, and everything else on standard error, a line each."""

import io
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from cs_imaging._text import printable, strict_json


def say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def print_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        say("note", note)


def print_json(document: Any) -> None:
    print(strict_json(document), flush=True)


class _Warnings(logging.Handler):
    """Says each warning once, however many slices give rise to it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.warn(record.getMessage())

    def warn(self, message: object, *_: Any, **__: Any) -> None:
        if str(message) not in self.said:
            self.said.add(str(message))
            say("warning", message)


@contextmanager
def attached() -> Iterator[None]:
    """Turn logged and issued warnings into single lines, and survive a terminal that cannot show × or ℓ."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    logger, handler = logging.getLogger("cs_imaging"), _Warnings()
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = handler.warn
            yield
    finally:
        logger.removeHandler(handler)
