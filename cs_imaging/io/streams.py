"""The stream to which every output is written."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast


class _Watched(io.BufferedIOBase):
    """Keeps the first failure, and has no file descriptor.

    Given a descriptor, Pillow and NumPy write to it themselves, and miss a short write or lose its reason.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def _watched(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            raise

    def write(self, content: Any, /) -> int:
        return self._watched(self._file.write, content)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._watched(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


@contextmanager
def created(path: Path) -> Iterator[BinaryIO]:
    """A new file. If the disk does not take every byte, its own `OSError` is raised, whatever a library made of it."""
    with path.open("wb") as file:
        stream = _Watched(file)
        try:
            yield cast(BinaryIO, stream)
        except Exception:
            if stream.failure is None:
                raise
        if stream.failure is not None:
            raise stream.failure
