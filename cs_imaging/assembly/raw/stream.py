"""A scan's samples as one stream in the order of their acquisition, which a pulse sequence cuts into lines."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.arrays import pairs
from cs_imaging.assembly.arrays.named import name_axes, visible_shape
from cs_imaging.data.protocol import Encoding, Extent, Protocol
from cs_imaging.data.raw import LINE, Readouts, Role, Source, ranks, split
from cs_imaging.data.sequence import PulseSequence
from cs_imaging.data.stored import FileState, Stored
from cs_imaging.errors import InputError


@dataclass(frozen=True, eq=False)
class Stream(Source):
    """A line's `record` is the index of its first sample in the stream. It may span several of the `stored` lines."""

    source: Source
    stored: Array
    k: Array

    def samples(self, lines: Array) -> Array:
        ends, indices = np.cumsum(self.stored["samples"], dtype=int), _indices(lines)
        holders = np.searchsorted(ends, indices, "right")
        needed = np.unique(holders)
        values = np.empty((*indices.shape, lines["coils"][0]), np.complex64)
        for alike in (needed[each] for each in split(ranks(self.stored["samples"][needed]))):
            own = np.isin(holders, alike)
            block = self.source.samples(self.stored[alike])
            values[own] = block[np.searchsorted(alike, holders[own]), :, indices[own] - ends[holders[own]]]
        return values.swapaxes(1, 2)

    def positions(self, lines: Array) -> Array:
        return self.k[_indices(lines)]


def _indices(lines: Array) -> Array:
    return lines["record"][:, None] + np.arange(lines["samples"][0])


def matched(readouts: Readouts, sequence: PulseSequence) -> Array:
    """The file's lines that the sequence acquired, followed by the noise lines that the scanner added."""
    lines, ends = readouts.lines, np.cumsum(sequence.adcs["samples"])
    is_noise = lines["role"] == Role.NOISE
    for is_added in np.zeros_like(is_noise), is_noise:
        own = lines[~is_added]
        cuts = np.cumsum(own["samples"])
        if cuts[-1] == ends[-1] and (np.isin(ends, cuts).all() or np.isin(cuts, ends).all()):
            return np.concatenate([own, lines[is_added]])
    raise mismatch(sequence, f"{readouts.name} holds {cuts[-1]} in {len(own)} lines")


def mismatch(sequence: PulseSequence, what_is_held: str) -> InputError:
    return InputError(
        f"{sequence.name} acquires {len(sequence.k)} samples in {len(sequence.adcs)} readouts, and {what_is_held}. "
        "Give the sequence that the scan was run with."
    )


class _NoFile(FileState):
    def require_unchanged(self) -> None:
        """An array in memory has no file to change."""


@dataclass(frozen=True, eq=False)
class _ArraySource(Source):
    values: Array  # (coil, sample)

    def samples(self, lines: Array) -> Array:
        return self.values[:, _indices(lines)].swapaxes(0, 1)


def from_array(stored: Stored, axes: tuple[str, ...] | None, sequence: PulseSequence) -> Readouts:
    """An array with perhaps an axis of coils. The others run in NumPy's order, or MATLAB's if the readout is first."""
    if stored.dtype.kind != "c" and (pair := pairs.pair_axis(stored)) is not None:
        stored = pairs.paired(stored, pair)
    names = (name_axes(stored, axes).axes if axes else None) or (None,) * len(stored.shape)
    coils, spare = divmod(stored.size, len(sequence.k))
    fitting = [axis for axis, size in enumerate(stored.shape) if size == coils and (not axes or names[axis] == "coil")]
    if spare or not (fitting or coils == 1):
        raise mismatch(sequence, f"{stored.name} is {visible_shape(stored)}")
    values = np.moveaxis(stored.read(), fitting[0], 0) if coils > 1 else stored.read()[None]
    sizes, length = [size for size in values.shape[1:] if size > 1] or [1], sequence.adcs["samples"][-1]
    if named := [name for name in names if name not in (None, "coil")]:
        readout_is_first = named[0] == "x"
    else:
        readout_is_first = sizes[0] == length and (sizes[-1] != length or stored.cfl_shape is not None)
    lines = np.zeros(len(sequence.adcs), LINE)
    lines["coils"], lines["samples"] = coils, sequence.adcs["samples"]
    lines["record"] = np.cumsum(lines["samples"]) - lines["samples"]
    values = values.reshape(coils, -1, order="F" if readout_is_first else "C")
    unknown = Extent(1, 0, 1, 0)
    source = _ArraySource(_NoFile(Path(stored.name), stored.nbytes, 0), values)
    return Readouts(source, lines, Encoding(x=unknown, y=unknown, z=unknown), Protocol(), "array")
