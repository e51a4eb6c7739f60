"""Notes and warnings, from whichever layer notices something to the result that the user gets.

A note says what was assumed. A warning says that the result may be wrong, why, and what to do.
"""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

logger = logging.getLogger("cs_imaging")


class ResultWarning(UserWarning):
    """The result may be wrong. The message says why, and what to do."""


@dataclass
class Remarks:
    """What was said inside `collected`, each sentence once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_listener: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


@contextmanager
def collected() -> Iterator[Remarks]:
    """Keep what is said inside, in our own threads too. It goes no further, unless the caller says it again.

    >>> with collected() as said:
    ...     warn("The image is empty.")
    >>> said.warnings
    ['The image is empty.']
    """
    token = _listener.set(said := Remarks())
    try:
        yield said
    finally:
        _listener.reset(token)


def note(*messages: str) -> None:
    """Say what was assumed. With no one collecting, it is logged."""
    listener = _listener.get()
    for message in messages:
        if listener is None:
            logger.info("%s", message)
        elif message not in listener.notes:
            listener.notes.append(message)


def warn(*messages: str) -> None:
    """Say that the result may be wrong. With no one collecting, it is a Python warning at the user's own line."""
    listener = _listener.get()
    for message in messages:
        if listener is None:
            warnings.warn(message, ResultWarning, stacklevel=_depth_of_caller())
        elif message not in listener.warnings:
            listener.warnings.append(message)


def _depth_of_caller() -> int:
    frame, depth, package = inspect.currentframe(), 0, str(Path(__file__).parent)
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return depth
