"""An array of Cartesian k-space: which axis is which, where its centre is, and what was sampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.arrays import origin, signs
from cs_imaging.assembly.arrays.companions import match_maps, match_mask, read_maps, read_mask
from cs_imaging.assembly.arrays.named import (
    Named,
    assumed,
    axes_text,
    long_axes,
    name_axes,
    require_plane,
    spread,
    visible_shape,
)
from cs_imaging.assembly.arrays.slabs import LazySlabs, native_complex, require_finite_samples
from cs_imaging.data import Scan, Slab
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# No receive array has more channels, so a longer axis is not taken for the coils.
_MOST_COILS = 128
# A suggestion calls an axis up to this length contrasts, and a longer one slices.
_FEW_CONTRASTS = 4
# Any method holds this many planes beside the samples.
_LEAST_WORKING_PLANES = 4


def likely_axes(stored: Stored, axes: tuple[str, ...] | None) -> Named:
    """The user's names, the file's own, or else a guess from the shape, which `read` then checks against the values."""
    array = _named(stored, axes)
    if stored.dtype.kind == "c":  # The checks read a slice, which is in vain if it cannot be recovered.
        planes = array.contrasts * (array.size("coil") * array.size("z") + _LEAST_WORKING_PLANES)
        require_memory(8 * planes * array.size("y") * array.size("x"), f"a slice of {stored.name}")
    return array


def _named(stored: Stored, axes: tuple[str, ...] | None) -> Named:
    if axes:
        return require_plane(name_axes(stored, axes))
    if stored.axes:
        return require_plane(Named(stored, stored.axes))
    sizes = [size for size in stored.shape if size > 1]
    if not 2 <= len(sizes) <= 6:
        raise InputError(
            f"{stored.name} is {visible_shape(stored)}, and k-space has two to six axes longer than one. "
            "For a list of measurements, give their --trajectory or their --sensing matrix."
        )
    # The plane is the two longest axes. The others count outwards from it: NumPy users put them first, MATLAB's last.
    by_length = sorted(range(len(sizes)), key=lambda axis: sizes[axis])
    plane = sorted(by_length[-2:])
    others = sorted(by_length[:-2], key=lambda axis: abs(axis - plane[0]))
    outer = {2: ["coil", "slice"], 4: ["z", "coil", "contrast", "slice"]}.get(
        len(others), ["coil", "contrast", "slice"]
    )
    if len(others) == 2 and sizes[others[1]] <= _FEW_CONTRASTS:
        outer[1] = "contrast"
    names = dict(zip([*plane, *others], ["y", "x", *outer], strict=False))
    return Named(stored, spread([names[axis] for axis in range(len(sizes))], stored.shape))


def holds_image(array: Named) -> bool:
    values, _ = array.glance(("contrast", "coil", *array.space))
    strengths = signs.power(values).sum(tuple(range(2, values.ndim)))
    return signs.looks_like_image(values[np.unravel_index(strengths.argmax(), strengths.shape)])


def mistaken_for_image(array: Named) -> InputError | None:
    """The message for samples that pass for an image, since they are smooth along an axis or have no sign."""
    values, _ = array.glance(("contrast", "coil", *array.space))
    energy = signs.power(values).sum((0, 1))
    if values.dtype.kind == "c" and signs.looks_like_spokes(energy):
        return InputError(f"{_like_spokes(array)} Give their --trajectory.")
    if values.dtype.kind != "c" and signs.is_spectrum(energy) and np.count_nonzero(energy) > energy.size / 20:
        return InputError(
            f"{array.stored.name} looks like the magnitude of k-space, from which no image follows. Save it as complex "
            "numbers. If it is an image, undersample it with 'cs-imaging simulate'."
        )
    return None


def read(array: Named, *, inferred: bool, mask: Stored | None, maps: Stored | None, shift: bool = True) -> Scan:
    """`inferred`: the names are not the user's, so they are checked. `shift`: an image across the edges is moved."""
    stored, space = array.stored, array.space
    grid = tuple(array.size(name) for name in space)
    values, positions = array.glance(("contrast", "coil", *space))
    power = signs.power(values)
    energy, seen = power.sum((0, 1)), np.asarray((power > 0).any(1))
    notes = []
    if inferred:
        _require_certain(array, energy, power[0])
        if not stored.axes and array.size("coil") > 1:
            notes.append(assumed(array))
    elif signs.looks_like_spokes(energy):
        remarks.warn(f"{_like_spokes(array)} If so, the image is wrong: give their --trajectory.")

    centred = signs.without_spikes(energy)
    if corner := signs.corner_axes(centred):
        along = " and ".join(space[axis] for axis in corner)
        notes.append(f"The centre of k-space was in the corner, along {along}, and was moved to the middle.")
        centred = np.fft.fftshift(centred, corner)
    offset = signs.peak_offset(centred)
    if max(map(abs, offset)) > signs.ORDINARY_OFFSET:
        shifts = ", ".join(f"{shift:+d} along {name}" for name, shift in zip(space, offset, strict=True) if shift)
        notes.append(f"The peak of k-space is off centre, by {shifts}.")

    named_mask = None
    if mask:
        named_mask, mask_notes = match_mask(mask, array.axes, array.sizes, seen, positions)
        notes += mask_notes
    is_centred = corner or (max(map(abs, offset)) <= signs.ORDINARY_OFFSET and signs.has_clear_peak(centred))
    shifted = origin.misplaced_axes(values[0], corner) if shift and is_centred else ()
    slabs = _CartesianSlabs(array, named_mask, match_maps(maps, array.sizes) if maps else None, corner, shifted)
    return Scan(
        slabs=slabs.settled(stored.nbytes),
        contrasts=array.contrasts,
        frames=array.frames,
        mask_is_inferred=mask is None,
        shifted=shifted,
        coils=array.size("coil"),
        grid=grid,
        readout=_readout(array, read_mask(named_mask, seen.shape, **positions) if named_mask else seen),
        axes=tuple(name for name in array.sizes if name != "coil"),
        cfl_shape=_cfl_shape(array),
        coil_axis=list(array.sizes).index("coil") if "coil" in array.sizes else None,
        notes=tuple(notes),
    )


def _readout(array: Named, sampled: Array) -> int:
    """BART's dimension 0; otherwise the axis along which the mask (contrast, *grid) is constant, and at best x."""
    space = array.space
    if array.stored.axes and array.stored.cfl_shape and array.axes[0] in space:
        return space.index(array.axes[0]) - len(space)
    for axis in range(-1, -len(space) - 1, -1):
        # A partial echo leaves the same part of every line empty.
        along = np.moveaxis(sampled, axis, 0).reshape(sampled.shape[axis], -1)
        reached = np.flatnonzero(along.any(1))
        if (
            len(reached)
            and np.ptp(reached) >= len(along) // 2
            and along[reached[0] : reached[-1] + 1, along.any(0)].mean() > 0.99
        ):
            return axis
    return -1


def _cfl_shape(array: Named) -> Shape | None:
    """The input's header less the coils, unless the user's names show that it is not in BART's order."""
    header = array.stored.cfl_shape
    if header is None or header[3] != array.size("coil"):
        return None
    return (*header[:3], 1, *header[4:])


def _like_spokes(array: Named) -> str:
    return (
        f"{array.stored.name} ({visible_shape(array.stored)}) looks like spokes or interleaves, not a Cartesian grid."
    )


def _require_certain(array: Named, energy: Array, power: Array) -> None:
    """`power` is that of a glance, (coil, *grid), and `energy` its sum over the coils."""
    stored = array.stored

    def doubt(reason: str, likely: dict[str, str]) -> InputError:
        names = axes_text(tuple(likely.get(name or "", name) for name in array.axes))
        return InputError(
            f"{stored.name} is {visible_shape(stored)}, and {reason}. Name the axes with --axes: probably {names}."
        )

    if signs.looks_like_spokes(energy):
        raise InputError(
            f"{_like_spokes(array)} Give their --trajectory, or insist with --axes {axes_text(array.axes)}."
        )
    if stored.axes:
        if array.size("coil") == 1 and energy.ndim == 3:
            peaked = [signs.is_peaked(energy, axis) for axis in range(3)]
            shortest = int(np.argmin(energy.shape))
            if sum(peaked) == 2 and not peaked[shortest] and _is_level(energy, shortest):
                plane = [name for name in array.sizes if name in array.space and name != array.space[shortest]]
                likely = {array.space[shortest]: "coil", plane[0]: "y", plane[1]: "x"}
                raise doubt("its shortest axis does not look like k-space, though BART keeps coils in axis 3", likely)
        return
    if len(long_axes(stored.shape)) > 3:
        raise doubt("so many axes cannot be told apart", {})
    if (coils := array.size("coil")) == 1:
        return
    if len(power) < coils:
        power = signs.power(array.read(("coil", "y", "x")))
    in_order = [name for name in array.axes if name]
    if signs.is_peaked(power, 0) or coils > _MOST_COILS or coils == min(energy.shape):
        if coils != min(energy.shape) or signs.is_peaked(power, 0) == signs.is_peaked(power, 1):
            raise doubt("it may be one volume or several coils", dict(zip(in_order, "zyx", strict=True)))
        raise doubt("no axis is shorter than the rest, as that of the coils would be", {})
    if not signs.same_mask_along(power > 0, 0):
        reason = "its mask changes along the short axis, which therefore does not hold coils"
        raise doubt(reason, {"coil": "contrast" if coils <= _FEW_CONTRASTS else "slice"})


def _is_level(energy: Array, axis: int) -> bool:
    along = signs.profile(energy, axis)
    return len(along) >= 4 and bool(np.median(along) > along.max() / 3)


@dataclass(frozen=True, eq=False)
class _CartesianSlabs(LazySlabs):
    array: Named
    mask: Named | None
    maps: Named | None
    corner: tuple[int, ...]
    shifted: tuple[int, ...]

    def __len__(self) -> int:
        return self.array.size("slice")

    def read(self, index: int) -> Slab:
        name = self.array.stored.name + (f", slice {index}" if len(self) > 1 else "")
        samples = self.array.read(("contrast", "coil", *self.array.space), slice=index)
        samples = native_complex(samples, name, to_change=bool(self.mask or self.corner or self.shifted))
        mask = None
        if self.mask:
            mask = read_mask(self.mask, (len(samples), *samples.shape[2:]), slice=index)
            np.copyto(samples, 0, where=~mask[:, None])
            mask = np.fft.fftshift(mask, [axis + 1 for axis in self.corner]) if self.corner else mask.copy()
        require_finite_samples(samples, name)
        if self.corner:
            for channel in np.ndindex(samples.shape[:2]):  # One at a time, so that a large volume is held once.
                samples[channel] = np.fft.fftshift(samples[channel], self.corner)
        origin.shift_by_half(samples, [axis + 2 for axis in self.shifted])
        return Slab(
            samples,
            signs.sampled_positions(samples) if mask is None else mask,
            maps=read_maps(self.maps, samples.dtype, index) if self.maps else None,
        )
