"""The table of acquired lines that each raw format fills in, and reading their samples in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.stored import FileState
from cs_imaging.errors import InputError
from cs_imaging.limits import parsing

# Lines are read this many samples at a time. Larger saves calls, and smaller saves memory.
_BLOCK_SAMPLES = 2**20


class Role(IntEnum):
    IMAGE = 0
    IMAGE_AND_CALIBRATION = 1
    CALIBRATION = 2
    NOISE = 3
    PHASE_CORRECTION = 4
    OTHER = 5


# The counters that tell contrasts apart, from the slowest in the output to the fastest. `other` stands for those of
# the sequence's own counters that do so.
TIME_COUNTERS = ("repetition", "phase")
CONTRAST_COUNTERS = (*TIME_COUNTERS, "set", "echo", "other")

LINE = np.dtype(
    [
        ("record", "i8"),  # Where the format finds its samples.
        ("role", "u1"),
        ("reversed", "?"),
        ("negated", "?"),
        ("other_gain", "?"),  # The receiver had another gain than for unmarked lines.
        *((name, "?") for name in ("begins", "ends", "closes")),  # A slice or repetition; the whole scan.
        ("coils", "i4"),
        ("samples", "i4"),
        ("centre", "i4"),  # The sample at frequency zero, counted after a reversed line is turned round; or 0.
        ("dimensions", "i4"),  # Of the trajectory that is stored with it, or 0.
        ("path", "i4"),  # Which readout of the user's trajectory it follows.
        ("discard", "i4", 2),  # How many of the first and of the last stored samples to leave out.
        ("dwell", "f4"),  # Microseconds between samples, or 0.
        *((name, "i4") for name in ("y", "z", "slice", "average", *CONTRAST_COUNTERS)),
        ("user", "u2", 8),  # The sequence's own counters.
        *((f"centre_{axis}", "i4") for axis in "yz"),  # The counter at frequency zero by the line's own word, or 0.
        *((name, "u4") for name in ("stamp", "since_trigger")),  # In ticks of the scanner's clock, or 0.
        ("position", "f4", 3),  # The centre of the field of view, in LPS millimetres.
        ("directions", "f4", (3, 3)),  # Readout, phase and slice, in LPS.
    ]
)


@dataclass(frozen=True)
class Source(ABC):
    """A file of lines. It holds nothing open, so it can be pickled and shared between threads."""

    file: FileState

    @abstractmethod
    def samples(self, lines: Array) -> Array:
        """(line, coil, sample), as stored, for lines of one size in the file's order."""

    def positions(self, lines: Array) -> Array:
        """(line, sample, dimension): the stored trajectory of such lines. Asked only of lines that have one."""
        raise NotImplementedError

    def at_offsets(self, offsets: Array, shape: Shape, dtype: DTypeLike) -> Array:
        """The array of this shape that lies at each of the offsets."""
        values = np.empty((len(offsets), *shape), dtype)
        with parsing(self.file.path, "raw data"), self.file.path.open("rb", buffering=0) as file:
            for offset, part in zip(offsets, values, strict=True):
                file.seek(offset)
                if file.readinto(part.reshape(-1).view(np.uint8).data) != part.nbytes:
                    raise EOFError("the data ends early")
        return values

    def blocks(self, lines: Array) -> Iterator[tuple[Array, Array]]:
        """Indices into `lines`, some at a time, with their samples less the discarded ones. A block has one layout."""
        self.file.require_unchanged()
        layouts = ranks(*(lines[name] for name in ("samples", "centre", "dimensions", "reversed")), *lines["discard"].T)
        unusable = 0
        for alike in split(layouts):
            first = lines[alike[0]]
            count = max(1, _BLOCK_SAMPLES // (int(first["samples"]) * int(first["coils"])))
            for start in range(0, len(alike), count):
                block = alike[start : start + count]
                values = self.samples(lines[block])[..., kept_samples(first)]
                unusable += values.size - int(np.count_nonzero(np.isfinite(values)))
                if not unusable:
                    yield block, values
        if unusable:
            raise InputError(
                f"{self.file.path}: {unusable} samples of one slice or noise scan are NaN or infinite. "
                "Export the scan again, or zero them first."
            )


def record_type(size: int, **fields: tuple[int, Any]) -> np.dtype[Any]:
    """A binary header of `size` bytes, from the offset and the type of each field that is needed."""
    offsets, formats = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size})


def kept_samples(line: Array) -> slice:
    return slice(int(line["discard"][0]), int(line["samples"] - line["discard"][1]))


def readout_range(lines: Array) -> tuple[Array, Array]:
    """The frequency of each line's first kept sample, once it is turned round, and one more than that of its last."""
    before, after = np.where(lines["reversed"], lines["discard"].T[::-1], lines["discard"].T)
    return before - lines["centre"], lines["samples"] - after - lines["centre"]


def ranks(*columns: Array) -> Array:
    """Number the distinct rows from zero, in their sorted order.

    >>> ranks(np.array([7, 2, 7, 2]), np.array([1, 5, 0, 5])).tolist()
    [2, 0, 1, 0]
    """
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if (column != column[:1]).any():
            distinct, inverse = np.unique(column, return_inverse=True)
            labels = np.unique(labels * len(distinct) + inverse, return_inverse=True)[1] if labels.any() else inverse
    return labels


def split(labels: Array) -> list[Array]:
    """The indices that hold each of the labels 0, 1, ..."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]) if len(labels) else []


def contrast_of(lines: Array) -> Array:
    return ranks(*(lines[name] for name in CONTRAST_COUNTERS))


def require_samples(lines: Array, name: str) -> None:
    """Refuse a table whose lines cannot be read, before anything is divided by their size."""
    empty = (lines["coils"] < 1) | (lines["samples"] <= lines["discard"].sum(1))
    if (empty & (lines["role"] <= Role.NOISE)).any():
        raise InputError(f"{name} is damaged: some of its lines have no coils or no samples. Export it again.")
