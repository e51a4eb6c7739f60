"""For processes that are ours to tune: the command, and a batch's workers."""

import ctypes
import sys
from contextlib import suppress

# glibc's codes for the two settings.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Reuse an iteration's arrays, instead of asking the system for fresh pages each time.

    Dask sets its workers up to return every array at once, which doubles the time of a slice.
    """
    if sys.platform == "linux":
        with suppress(AttributeError):  # Not every C library has the call.
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 2**24)
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 2**27)
