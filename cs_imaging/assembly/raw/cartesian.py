"""Cartesian lines: the grid that holds them, and their places on it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.raw.centres import calibration_centres, find_centres
from cs_imaging.assembly.raw.completeness import require_whole_sweep, warn_if_aborted
from cs_imaging.assembly.raw.grid import Axis, crop_view, plan, sizes
from cs_imaging.assembly.raw.numbering import MAX_SPAN
from cs_imaging.data import Slab
from cs_imaging.data.protocol import Encoding, Extent
from cs_imaging.data.raw import CONTRAST_COUNTERS, Role, Source, alternates, contrast_of, on_rows, ranks, readout_range
from cs_imaging.data.scan import Polarity
from cs_imaging.errors import InputError, shape_text
from cs_imaging.limits import require_memory

# One side of k-space counts as partly acquired if it lacks more than this fraction of the axis.
_PARTIAL = 1 / 16
# A frame has ACS lines of its own if it has every line within this distance of the centre.
_ACS_HALF_WIDTH = 4


@dataclass(frozen=True, eq=False)
class CartesianPlacement:
    """Reads a slice's lines into centred k-space. Their `y` and `z` are frequencies, not counters.

    Attributes:
        columns: The width of the result. If that is less than `x.grid`, the readout's oversampling is removed.
        scanned: The lines of a separate calibration scan, of all slices.
        recentred: The samples by which the centre of the readouts was moved onto their peak.
    """

    source: Source
    z: Axis
    y: Axis
    x: Axis
    columns: int
    scanned: Array
    recentred: int

    @property
    def axes(self) -> tuple[Axis, Axis, Axis]:
        """z, y and x, as the result has them."""
        return self.z, self.y, self.x if self.columns == self.x.grid else self.x.cropped()

    def place(self, lines: Array, references: Array) -> tuple[Slab, Array]:
        """The slab of one slice's lines, and those lines."""
        samples, mask = self._averaged(lines, lines["contrast"])
        if not mask.any():  # A blank slice is known to be zero: there is nothing to recover.
            mask[...] = True
        acs = _calibration_lines(lines, self.scanned[self.scanned["slice"] == lines["slice"][0]])
        calibration = self._as_one_contrast(acs)[0] if len(acs) else None
        polarity = self._polarity(lines, acs, references, mask.shape) if alternates(lines) else None
        return Slab(samples, mask, calibration=calibration, place=self._as_one_contrast, polarity=polarity), lines

    def _polarity(self, lines: Array, acs: Array, references: Array, shape: Shape) -> Polarity:
        def signs(chosen: Array) -> Array:
            return np.sign(on_rows(chosen, np.where(chosen["reversed"], -1, 1), shape)[..., 0])

        acs = acs.copy()
        acs["contrast"] = 0
        speed = self.source.speed((np.arange(self.columns) - self.columns // 2) * self.x.grid / self.columns)
        navigators = references[
            (references["role"] == Role.PHASE_CORRECTION) & (references["coils"] == lines["coils"][0])
        ]
        acs_signs = signs(acs)[0] if acs["reversed"].any() else None
        return Polarity(signs(lines), speed, acs_signs, self._navigators(lines, navigators))

    def _navigators(self, lines: Array, navigators: Array) -> Array | None:
        """For each contrast, the mean in either direction of its own navigators, or else of the whole slice's."""
        if len(np.unique(navigators["reversed"])) < 2:
            return None
        navigators["centre"] = np.where(_has_centre(navigators), navigators["centre"], navigators["samples"] // 2)
        navigators["centre"] += self.recentred
        values = np.empty((len(navigators), lines["coils"][0], self.columns), np.complex64)
        for block, stored in self.source.blocks(navigators):
            values[block] = self._readouts(navigators[block[0]], stored)[0]
        means = []
        for line in lines[np.unique(lines["contrast"], return_index=True)[1]]:
            own = np.all([navigators[counter] == line[counter] for counter in CONTRAST_COUNTERS], 0)
            own |= len(np.unique(navigators["reversed"][own])) < 2
            means.append([values[own & (navigators["reversed"] == backwards)].mean(0) for backwards in (False, True)])
        return np.array(means)

    def _as_one_contrast(self, lines: Array, oversampled: bool = False) -> tuple[Array, Array]:
        placement = replace(self, columns=self.x.grid) if oversampled else self
        samples, mask = placement._averaged(lines, np.zeros(len(lines), int))
        return samples[0], mask[0]

    def _averaged(self, lines: Array, contrasts: Array) -> tuple[Array, Array]:
        """The mean of the lines at each place, and the mask of the places that have one."""
        shape = (int(contrasts.max()) + 1, int(lines["coils"][0]), self.z.grid, self.y.grid, self.columns)
        require_memory(8 * math.prod(shape), f"k-space of {shape_text(shape)} from {self.source.file.path}")
        kspace = np.zeros(shape, np.complex64)
        counts = np.zeros((shape[0], *shape[2:]), np.float32)
        (planes, in_planes), (rows, in_rows) = self.z.index(lines["z"]), self.y.index(lines["y"])
        for block, values in self.source.blocks(lines):
            # A line of zeros was taken out afterwards, as is done to undersample a full scan.
            usable = in_planes[block] & in_rows[block] & values.any(axis=(1, 2))
            readouts, sampled = self._readouts(lines[block[0]], values)
            for index, readout in zip(block[usable], readouts[usable], strict=True):
                kspace[contrasts[index], :, planes[index], rows[index]] += readout
                counts[contrasts[index], planes[index], rows[index]] += sampled
        if counts.max() > 1:
            kspace /= np.maximum(counts, 1)[:, None]
        grid = sizes(self.axes)["grid"]
        return kspace.reshape(*shape[:2], *grid), counts.reshape(-1, *grid) > 0

    def _readouts(self, line: Array, values: Array) -> tuple[Array, Array]:
        """A block of lines like `line`, centred and at the result's width, and the columns that they sample."""
        frequencies = np.arange(*map(int, readout_range(line)))
        columns, inside = self.x.index(frequencies)
        readouts = np.zeros((*values.shape[:2], self.x.grid), np.complex64)
        readouts[..., columns[inside]] = (values[..., ::-1] if line["reversed"] else values)[..., inside]
        sampled = np.zeros(self.x.grid, bool)
        sampled[columns[inside]] = True
        if self.columns == self.x.grid:
            return readouts, sampled
        # Imaging lines are whole here. A short calibration line rings into the columns around it, which are cleared.
        sampled = sampled[np.arange(self.columns) * self.x.grid // self.columns]
        return crop_view(readouts, self.columns) * sampled, sampled


def _calibration_lines(lines: Array, scanned: Array) -> Array:
    """The lines to calibrate one slice from, or none if its own samples will do."""
    if len(scanned):
        return scanned[contrast_of(scanned) == 0]
    # A time series whose frames take turns at the lines has a full centre only in its mean over time.
    series = lines[ranks(lines["set"], lines["echo"], lines["other"]) == 0]
    first_frame = series[contrast_of(series) == 0]
    return series if _has_acs(series) and not _has_acs(first_frame) else lines[:0]


def _has_acs(lines: Array) -> bool:
    return bool(np.isin(np.arange(-_ACS_HALF_WIDTH, _ACS_HALF_WIDTH), lines["y"][lines["z"] == 0]).all())


def fit(source: Source, lines: Array, scanned: Array, encoding: Encoding, name: str) -> CartesianPlacement:
    """How to place these lines. The counters of `lines` and `scanned` are turned into frequencies."""
    for axis, extent in (("y", encoding.y), ("z", encoding.z)):
        _require_within(lines[axis], extent, axis, name)
        require_whole_sweep(lines, axis, extent, encoding.finished, name)
    warn_if_aborted(lines, encoding)
    readout_known = bool(_has_centre(lines).all())
    for table in (lines, scanned):
        middle = (table["samples"] + np.where(table["reversed"], 1, -1) * np.diff(table["discard"])[:, 0]) // 2
        table["centre"] = np.where(_has_centre(table), table["centre"], middle)
    readout = _actual_readout(lines, encoding.x)
    centres = find_centres(source, lines, replace(encoding, x=readout), readout_known)
    lines["centre"] += centres["x"]
    if len(scanned):
        own = calibration_centres(source, scanned, centres)
        scanned["centre"] += own["x"]
        scanned["y"] -= own["y"]
        scanned["z"] -= own["z"]

    axes = {}
    for axis, extent in (("z", encoding.z), ("y", encoding.y)):
        lines[axis] -= centres[axis]
        lowest, highest = int(lines[axis].min()), int(lines[axis].max())
        first, last = (limit - centres[axis] for limit in extent.limits) if extent.limits else (lowest, highest)
        axes[axis] = plan(extent, min(first, lowest), max(last, highest))
        gap = np.diff(np.unique(lines[axis])).max(initial=0)
        _note_coverage(axes[axis], lowest - gap, highest + gap, f"along {axis}")

    starts, stops = readout_range(lines)
    x = plan(readout, int(starts.min()), int(stops.max()) - 1)
    _note_coverage(x, int(starts.min()), int(stops.max()) - 1, "along the readout")
    placed = stops - starts if x.wraps else np.minimum(stops, x.grid - x.grid // 2) - np.maximum(starts, -(x.grid // 2))
    # Cropping mixes the samples of a line, so a line with missing samples keeps its oversampling until the end.
    crops = x.can_crop and bool((placed >= x.grid).all())
    if x.matrix < x.interpolated:
        when = "removed" if crops else "cropped from the image"
        remarks.note(f"The readout is oversampled by {x.interpolated / x.matrix:.3g}, which is {when}.")
    columns = x.cropped().grid if crops else x.grid
    return CartesianPlacement(source, axes["z"], axes["y"], x, columns, scanned, centres["x"])


def _has_centre(lines: Array) -> Array:
    return (lines["centre"] > 0) & (lines["centre"] < lines["samples"])


def _require_within(counters: Array, extent: Extent, axis: str, name: str) -> None:
    first, last = int(counters.min()), int(counters.max())
    size = max(extent.encoded, extent.matrix)
    beside = extent.centre is not None and not first - size // 2 <= extent.centre <= last + size // 2
    if last - first > MAX_SPAN * size or ((beside or size == 1) and first < last):
        raise InputError(
            f"{name} numbers its lines from {first} to {last} along {axis}, which does not fit the "
            f"{extent.encoded} in its header. Correct the header, or give the lines' --trajectory."
        )


def _actual_readout(lines: Array, extent: Extent) -> Extent:
    """The header's readout, corrected if the lines show another oversampling than it states."""
    starts, stops = readout_range(lines)
    start, stop = int(starts.min()), int(stops.max())
    length = stop - start
    unstated = length > MAX_SPAN * extent.encoded and length % extent.encoded in (0, extent.encoded // 2)
    removed = length == extent.matrix < extent.encoded and extent.encoded_view > extent.view
    if abs(start + stop) > 2 or not (unstated or removed):
        return extent
    remarks.note(f"Lines have {length} samples, not the header's {extent.encoded}. Its pixel size was kept.")
    return replace(extent, encoded=length, encoded_view=extent.encoded_view * length / extent.encoded)


def _note_coverage(axis: Axis, lowest: int, highest: int, where: str) -> None:
    if axis.wraps:
        return
    below, above = lowest + axis.grid // 2, (axis.grid - 1) // 2 - highest
    if min(below, above) < -_PARTIAL * axis.grid - 4:
        remarks.note(f"Samples beyond the resolution of the reconstruction matrix were left out {where}.")
    elif abs(max(below, 0) - max(above, 0)) > _PARTIAL * axis.grid:
        remarks.note(
            f"One side of k-space is partly acquired {where} (partial Fourier). The rest counts as not sampled."
        )
