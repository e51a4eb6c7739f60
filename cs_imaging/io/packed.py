"""A compressed part of a file, made ready for reading in any order."""

from __future__ import annotations

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from cs_imaging.errors import InputError
from cs_imaging.limits import size_text

CHUNK_BYTES = 2**20
# Up to this size an expanded part stays in memory. A larger one goes to a temporary file that has no name.
_IN_MEMORY_BYTES = 2**24


@dataclass(eq=False)
class Expanded:
    """The `size` bytes that `chunks()` yields, and checks as it ends. Each process expands them once, on first use."""

    path: Path
    size: int
    chunks: Callable[[], Iterator[bytes]]
    _copy: Any = field(default=None, init=False, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expanded, (self.path, self.size, self.chunks)

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        with self._lock:
            if self._copy is None:
                self._copy = self._expand()
            yield self._copy

    def _expand(self) -> Any:
        copy = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, copy.close)
        for chunk in self.chunks():
            if copy.tell() + len(chunk) > self.size:
                raise ValueError("it expands to more than its header says")
            try:
                copy.write(chunk)
                copy.flush()
            except OSError as error:
                raise InputError(
                    f"{self.path} expands to {size_text(self.size)}, which {tempfile.gettempdir()} cannot take: "
                    f"{error.strerror}. Point TMPDIR at a folder with more room."
                ) from error
        if copy.tell() < self.size:
            raise ValueError("it expands to less than its header says")
        return copy
