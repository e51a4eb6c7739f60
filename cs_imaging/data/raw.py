"""What the readers of scanners' files return: readouts with their labels, not yet placed in k-space."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.protocol import Encoding, Protocol
from cs_imaging.data.stored import FileState, Stored
from cs_imaging.errors import InputError
from cs_imaging.limits import parsing

# Lines are read this many samples at a time. Larger saves calls, and smaller saves memory.
_BLOCK_SAMPLES = 2**20


class Role(IntEnum):
    """What a line was acquired for."""

    IMAGE = 0
    IMAGE_AND_CALIBRATION = 1
    CALIBRATION = 2
    NOISE = 3
    PHASE_CORRECTION = 4
    NAVIGATOR = 5
    OTHER = 6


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
        ("discard", "i4", 2),  # How many of the first and of the last stored samples to leave out.
        ("dwell", "f4"),  # Seconds between samples, or 0.
        *((name, "i4") for name in ("y", "z", "slice", "average", *CONTRAST_COUNTERS)),
        ("segment", "i4"),  # The shot, or the place in the echo train: sequences differ.
        ("user", "u2", 8),  # The sequence's own counters.
        *((f"centre_{axis}", "i4") for axis in "yz"),  # The counter at frequency zero by the line's own word, or 0.
        *((name, "u4") for name in ("stamp", "since_trigger")),  # In ticks of the scanner's clock, or 0.
        ("position", "f4", 3),  # The centre of the field of view, in LPS millimetres.
        ("directions", "f4", (3, 3)),  # Readout, phase and slice, in LPS.
        ("table", "f4", 3),  # The patient table's position, whose origin and sign differ between vendors.
        # The rest is filled in when the lines are placed.
        ("contrast", "i4"),  # The index of its image among a slab's contrasts.
        ("first_point", "i8"),  # On a trajectory, the index of its first sample among the points of that contrast.
        ("path", "i4"),  # Which readout of the user's trajectory, or of the readout gradient, it follows.
        ("time", "f8"),  # Seconds of off-resonance at kx = 0; on a trajectory, at its first sample.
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

    def speed(self, frequencies: Array) -> Array:
        """How fast the readout passed these frequencies, relative to its top speed."""
        return np.ones(len(frequencies))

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


class When(Enum):
    """What a label must do on the imaging lines to cast doubt on the image."""

    SET = "is set on imaging lines"
    VARIES = "differs between the lines of one image"
    REPEATS = "differs between lines that were averaged"


@dataclass(frozen=True, eq=False)
class Doubt:
    """A label that is not applied, its value on each line, and the warning that is due if it behaves as `when` says."""

    warning: str
    when: When
    values: Array


@dataclass(frozen=True, eq=False)
class Readouts:
    """The lines of a raw file, in the order of their acquisition.

    Attributes:
        lines: One record of the type `LINE` for each. `source.blocks(lines)` reads their samples.
        format: The kind of file, in words.
    """

    source: Source
    lines: Array = field(repr=False)
    encoding: Encoding
    protocol: Protocol
    format: str
    doubts: tuple[Doubt, ...] = ()

    @property
    def name(self) -> str:
        return str(self.source.file.path)

    @property
    def times(self) -> Array:
        """Each line's time stamp in seconds, or zeros if the unit of the stamps is not known."""
        return self.lines["stamp"] * (self.encoding.tick or 0.0)


@dataclass(frozen=True, eq=False)
class Gridded:
    """K-space that a converter has put on a grid and padded with zeros, as fastMRI's is.

    Attributes:
        kspace: (slice, [coil,] readout, phase).
        acquired: The phase-encoding lines that the file's own mask keeps.
        target: The size of the file's own reconstruction, if it has one.
    """

    kspace: Stored
    acquired: Array
    target: Shape | None
    encoding: Encoding | None
    protocol: Protocol
    format: str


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


def on_rows(lines: Array, values: Array, shape: Shape) -> Array:
    """The mean value of the placed lines in each row of k-space (contrast, *grid), as (contrast, [z,] y, 1), or 0."""
    rows = (shape[0], *(1, *shape[1:-1])[-2:])
    places = [lines[axis] + size // 2 for axis, size in zip("zy", rows[1:], strict=True)]
    # As in the placement, lines wrap round unless they span more than the grid.
    places = [place % size if np.ptp(place) < size else place for place, size in zip(places, rows[1:], strict=True)]
    inside = np.all([(place >= 0) & (place < size) for place, size in zip(places, rows[1:], strict=True)], 0)
    index = np.ravel_multi_index([each[inside] for each in (lines["contrast"], *places)], rows)
    totals, counts = (np.bincount(index, weights, np.prod(rows)) for weights in (values[inside], None))
    return (totals / np.maximum(counts, 1)).reshape(*shape[:-1], 1)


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


def is_imaging(lines: Array) -> Array:
    return lines["role"] <= Role.IMAGE_AND_CALIBRATION


def alternates(lines: Array) -> bool:
    """Whether one image has lines of both directions."""
    contrasts = contrast_of(lines)
    return len(np.intersect1d(contrasts[lines["reversed"]], contrasts[~lines["reversed"]])) > 0


def require_usable(lines: Array, name: str) -> None:
    """Refuse lines that cannot be read or that make no image, before anything is divided by their size."""
    empty = (lines["coils"] < 1) | (lines["samples"] <= lines["discard"].sum(1))
    if (empty & (lines["role"] <= Role.NOISE)).any():
        raise InputError(f"{name} is damaged: some of its lines have no coils or no samples. Export it again.")
    imaging = is_imaging(lines) if is_imaging(lines).any() else lines["role"] == Role.CALIBRATION
    coils = np.unique(lines["coils"][imaging])
    if not len(coils):
        raise InputError(f"{name} holds no imaging lines, only noise or adjustments. Choose the scan's own file.")
    if len(coils) > 1:
        raise InputError(
            f"{name} has imaging lines from {coils[0]} coils and from {coils[-1]}. Export each scan on its own."
        )


def cut_off(name: str, how_much: str) -> InputError:
    return InputError(f"{name} is cut off mid-scan: {how_much}. Copy or export it again.")
