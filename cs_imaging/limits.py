"""Refusals that come before anything is allocated, and one line for whatever a parser raises."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from cs_imaging.errors import InputError

# Compressed data may always expand to this many bytes, so that masks and blank images are never refused.
FREE_EXPANSION = 2**28
# Beyond that, the largest ratio of expanded to stored bytes. Zero-filled k-space compresses by about its
# acceleration, and a block of zeros by 1000.
MAX_EXPANSION_RATIO = 200
# Smaller requests are granted without asking the system, which takes longer than allocating them.
_TRIVIAL_BYTES = 2**26

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_resident_limit: ContextVar[int | None] = ContextVar("resident limit", default=None)


class NotEnoughMemory(InputError):
    """The data may be sound, and fit at another time or on another machine."""


def size_text(size: float) -> str:
    """A number of bytes as messages show it.

    >>> size_text(512), size_text(2_649_728)
    ('512 bytes', '2.65 MB')
    """
    size = min(size, 10**30)
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def require_memory(size: float, what: str) -> None:
    """Refuse `what` unless this process can allocate `size` more bytes."""
    if size > _TRIVIAL_BYTES and size > (available := available_memory()):
        raise NotEnoughMemory(
            f"{what} needs {size_text(size)} of memory, and {size_text(available)} is available. "
            "Use a smaller part of the data, or allow more memory."
        )


def require_stored(claimed: int, held: int, what: str) -> None:
    """Refuse a header that promises more bytes than follow it."""
    if claimed > held:
        raise InputError(
            f"{what} is cut off: its header promises {size_text(claimed)} of data, "
            f"and it holds {size_text(max(held, 0))}. Copy or export it again."
        )


def require_expansion(expanded: int, stored: int, what: str) -> None:
    """Refuse compressed data that claims to expand as no real data does."""
    if expanded > max(FREE_EXPANSION, MAX_EXPANSION_RATIO * stored):
        raise InputError(
            f"{what} claims to expand from {size_text(stored)} to {size_text(expanded)}, more than "
            f"{MAX_EXPANSION_RATIO} times. If it is not damaged, save it again without compression."
        )


@contextmanager
def parsing(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an `InputError`. `kind` is the format's name."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise NotEnoughMemory(f"{path} does not fit in memory. Use a part of it, or allow more memory.") from error
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied. Change its permissions.") from error
    except Exception as error:
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path} cannot be read as {kind}: it is damaged or cut off ({reason}). Copy or export it again."
        ) from error


def available_memory() -> int:
    """The bytes that this process may still take: the least that the machine, `ulimit` and its cgroups allow."""
    left = [_reported("meminfo", "MemAvailable") or sys.maxsize, *_left_in_cgroups()]
    if limit := _resident_limit.get():
        left.append(limit - _reported("self/status", "VmRSS"))
    if sys.platform != "win32":
        import resource

        left.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for kind, usage in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - _reported("self/status", usage))
    return max(0, min(left))


@contextmanager
def resident_at_most(size: int | None) -> Iterator[None]:
    """A further limit inside the block, for a process that a supervisor would kill beyond it."""
    token = _resident_limit.set(size)
    try:
        yield
    finally:
        _resident_limit.reset(token)


def _reported(file: str, field: str) -> int:
    """The bytes that Linux reports in a file of /proc, and 0 on other systems."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc", file).read_text().partition(f"{field}:")[2].split()[0])
    return 0


def _left_in_cgroups() -> Iterator[int]:
    """A container's or a SLURM job's limit, which may sit on any ancestor of the process's own group."""
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                root, limit_file, usage = _CGROUP_ROOT, "memory.max", "anon"
            elif "memory" in controllers.split(","):
                root, limit_file, usage = _CGROUP_ROOT / "memory", "memory.limit_in_bytes", "total_rss"
            else:
                continue
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # No such file, or "max".
                    limit = int((root / folder / limit_file).read_text())
                    # Cached files count towards a group's usage, but give way, so only anonymous memory is taken off.
                    counts = dict(row.split() for row in (root / folder / "memory.stat").read_text().splitlines())
                    yield limit - int(counts.get(usage, 0))
