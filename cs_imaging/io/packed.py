"""Parts of a file that have a checksum or are compressed, made ready for reading in any order."""

from __future__ import annotations

import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from io import BufferedIOBase
from typing import Any

from cs_imaging.errors import InputError
from cs_imaging.io.limits import size_text
from cs_imaging.io.stored import FileState

_CHUNK_BYTES = 2**20
# Up to this size an expanded part stays in memory. A larger one goes to a temporary file that has no name.
_IN_MEMORY_BYTES = 2**24


def chunks(file: FileState, start: int, stop: int) -> Iterator[bytes]:
    with file.open() as stream:
        stream.seek(start)
        while chunk := stream.read(min(_CHUNK_BYTES, stop - stream.tell())):
            yield chunk


def inflate(compressed: Iterator[bytes], *, bare: bool, step: int = _CHUNK_BYTES) -> Iterator[bytes]:
    """Expand a deflate stream by at most `step` bytes at a time. A `bare` one lacks zlib's header and checksum."""
    expander = zlib.decompressobj(-zlib.MAX_WBITS if bare else zlib.MAX_WBITS)
    for chunk in compressed:
        while expanded := expander.decompress(chunk, step):
            yield expanded
            if expander.eof:
                return
            chunk = expander.unconsumed_tail
    if not expander.eof:
        raise EOFError("the compressed data ends early")


@dataclass(eq=False)
class Checked:
    """The file up to `size`, whose bytes from `start` on are checked against their CRC when they are first read."""

    file: FileState
    start: int
    size: int
    crc: int | None

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        if self.crc is not None:
            found = 0
            for chunk in chunks(self.file, self.start, self.size):
                found = zlib.crc32(chunk, found)
            if self.crc not in (found, None):  # Another thread may have finished first.
                raise ValueError("its checksum is wrong")
            self.crc = None
        with self.file.open() as stream:
            yield stream


@dataclass(eq=False)
class Deflated:
    """The bytes from `start` to `stop`, which expand to `size`. Each process expands them once, on first use.

    A zip member has a `crc`. Without one, the stream is zlib's, which has its own checksum.
    """

    file: FileState
    start: int
    stop: int
    size: int
    crc: int | None = None
    _expanded: Any = field(default=None, init=False, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Deflated, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    @contextmanager
    def open(self) -> Iterator[BufferedIOBase]:
        with self._lock:
            if self._expanded is None:
                self._expanded = self._expand()
            yield self._expanded

    def _expand(self) -> Any:
        copy = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, copy.close)
        found = 0
        for chunk in inflate(chunks(self.file, self.start, self.stop), bare=self.crc is not None):
            if copy.tell() + len(chunk) > self.size:
                raise ValueError("it expands to more than its header says")
            found = zlib.crc32(chunk, found)
            try:
                copy.write(chunk)
            except OSError as error:
                raise InputError(
                    f"{self.file.path} expands to {size_text(self.size)}, which {tempfile.gettempdir()} cannot take: "
                    f"{error.strerror}. Point TMPDIR at a folder with more room."
                ) from error
        if copy.tell() < self.size or self.crc not in (found, None):
            raise ValueError("its size or its checksum is wrong")
        return copy
