"""An array of Cartesian k-space: which axis is which, where its centre is, and what was sampled."""

from functools import partial

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.arrays import origin
from cs_imaging.assembly.arrays.companions import match_mask, phase_encoded, read_mask
from cs_imaging.assembly.arrays.named import (
    Named,
    assumed,
    axes_text,
    long_axes,
    require_plane,
    stated_axes,
    unclear_axes,
    visible_shape,
)
from cs_imaging.data import Scan, Slab
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# No receive array has more channels, so a longer axis is not taken for the coils.
_MAX_COILS = 128
# A suggestion calls an axis up to this length contrasts, and a longer one slices.
_FEW_CONTRASTS = 4
# Any method holds this many planes beside the samples.
_MIN_WORKING_PLANES = 4
# Lines are whole if this fraction of their samples is not zero. A scanner's rounding gives a few exact zeros.
WHOLE_LINE = 0.99


def likely_axes(stored: Stored, axes: tuple[str, ...] | None) -> Named:
    """The user's names, the file's own, or else a guess from the shape, which `require_certain` checks."""
    array = require_plane(stated_axes(stored, axes) or _guessed_axes(stored))
    if stored.dtype.kind == "c":  # The checks read a slice, which is in vain if it cannot be recovered.
        planes = array.contrasts * (array.size("coil") * array.size("z") + _MIN_WORKING_PLANES)
        require_memory(8 * planes * array.size("y") * array.size("x"), f"a slice of {stored.name}")
    return array


def _guessed_axes(stored: Stored) -> Named:
    """The plane is the two longest axes. The others count outwards from it, on either side."""
    by_length = sorted(long_axes(stored.shape), key=stored.shape.__getitem__)
    if len(by_length) < 2:
        raise InputError(
            f"{stored.name} is {visible_shape(stored)}, and k-space has two or more axes longer than one. "
            "For a list of measurements, give their --trajectory or their --sensing matrix."
        )
    plane = sorted(by_length[-2:])
    others = sorted(by_length[:-2], key=lambda axis: abs(axis - plane[0]))
    has_contrasts = len(others) != 2 or stored.shape[others[1]] <= _FEW_CONTRASTS
    outer = ("coil", "contrast", "slice", "time") if has_contrasts else ("coil", "slice")
    names = dict(zip([*plane, *others], ("y", "x", *outer), strict=False))
    likely = tuple(map(names.get, range(len(stored.shape))))
    if len(others) > 1:
        raise unclear_axes(stored, "so many axes cannot be told apart", likely)
    return Named(stored, likely)


def holds_image(array: Named) -> bool:
    values, _ = array.preview(("contrast", "coil", *array.space))
    strengths = heuristics.power(values).sum(tuple(range(2, values.ndim)))
    return heuristics.looks_like_image(values[np.unravel_index(strengths.argmax(), strengths.shape)])


def check_for_spokes(array: Named, *, insisted: bool) -> None:
    """Refuse samples that seem to lie on a trajectory, or only warn if the user has named their axes."""
    if heuristics.looks_like_spokes(array.energy()):
        doubt = f"{array.stored.name} looks like spokes or interleaves, not a Cartesian grid. Give their --trajectory"
        if not insisted:
            raise InputError(f"{doubt}, or insist with --axes {axes_text(array.axes)}.")
        remarks.warn(f"{doubt}, or else the image is wrong.")


def require_certain(array: Named) -> None:
    """Check names that are not the user's against the values: coils share a mask, and have no peak in their middle."""
    stored, coils = array.stored, array.size("coil")
    if stored.axes and coils == 1 < array.size("z"):
        energy = array.energy()
        shortest = int(np.argmin(energy.shape))
        along = heuristics.profile(energy, shortest)
        is_level = len(along) >= 4 and np.median(along) > along.max() / 3
        if is_level and all(heuristics.is_peaked(energy, axis) != (axis == shortest) for axis in range(3)):
            plane = iter("yx")
            likely = ["coil" if name == SPACE[shortest] else next(plane, name) for name in array.sizes]
            raise unclear_axes(stored, "its shortest axis of space does not look like k-space", likely)
    if stored.axes or coils == 1:
        return
    power = heuristics.power(array.read(("coil", "y", "x")))
    is_volume = heuristics.is_peaked(power, 0) or coils > _MAX_COILS
    if is_volume or coils in power.shape[1:]:
        raise unclear_axes(stored, "it may be one volume or several coils", SPACE if is_volume else array.axes)
    if not heuristics.same_mask_along(power > 0, 0):
        likely = [{"coil": "contrast" if coils <= _FEW_CONTRASTS else "slice"}.get(name, name) for name in array.sizes]
        raise unclear_axes(stored, "its mask changes along the short axis, which therefore holds no coils", likely)
    remarks.note(assumed(array))


def read(array: Named, *, mask: Stored | None = None, shift: bool = True) -> Scan:
    """`shift`: an image that lies across the edges of its field is moved to the middle."""
    space = array.space
    grid = tuple(array.size(name) for name in space)
    values, positions = array.preview(("contrast", "coil", *space))
    power = heuristics.power(values)
    energy, sampled = power.sum((0, 1)), np.asarray((power > 0).any(1))
    corner, is_centred = _find_centre(energy, space)

    readout, named_mask = _barts_readout(array), None
    if mask:
        lines_along = phase_encoded(space, readout) if readout else ("x",)
        named_mask = match_mask(mask, array.axes, array.sizes, sampled, positions, lines_along)
        sampled = read_mask(named_mask, sampled.shape, **positions)
    shifted = origin.misplaced_axes(values[0], corner) if shift and is_centred else ()
    return Scan(
        slabs=array.slabs(partial(_read_slab, array, named_mask, corner, shifted)),
        contrasts=array.contrasts,
        frames=array.frames,
        mask_is_inferred=mask is None,
        shifted=shifted,
        coils=array.size("coil"),
        grid=grid,
        readout=readout or _readout_of(np.fft.fftshift(sampled, [axis + 1 for axis in corner]) if corner else sampled),
        axes=tuple(name for name in array.sizes if name != "coil"),
        cfl_shape=_cfl_shape(array),
        coil_axis=list(array.sizes).index("coil") if "coil" in array.sizes else None,
    )


def _find_centre(energy: Array, space: tuple[str, ...]) -> tuple[tuple[int, ...], bool]:
    """The axes that have frequency zero at index 0, and whether a peak shows that it lies there or in the middle."""
    energy = heuristics.without_spikes(energy)
    if corner := heuristics.corner_axes(energy):
        along = " and ".join(space[axis] for axis in corner)
        remarks.note(f"The centre of k-space was in the corner, along {along}, and was moved to the middle.")
        energy = np.fft.fftshift(energy, corner)
    if (peak := heuristics.find_peak(energy)) is None:
        return corner, bool(corner)
    offsets = {name: index - size // 2 for name, index, size in zip(space, peak, energy.shape, strict=True)}
    if max(map(abs, offsets.values())) <= heuristics.ORDINARY_OFFSET:
        return corner, True
    listed = ", ".join(f"{offset:+d} along {name}" for name, offset in offsets.items() if offset)
    remarks.note(f"The peak of k-space is off centre, by {listed}.")
    return corner, bool(corner)


def _barts_readout(array: Named) -> int | None:
    """Dimension 0 of a BART file, unless the plane lies across it."""
    if array.stored.cfl_shape and array.axes[0] in array.space:
        return array.space.index(array.axes[0]) - len(array.space)
    return None


def _readout_of(mask: Array) -> int:
    """The last axis along which a mask (contrast, *grid) does not change; or does not, but for a partial echo; or x."""
    for partial_echo in False, True:
        for axis in range(-1, -mask.ndim, -1):
            lines = np.moveaxis(mask, axis, -1)[mask.any(axis)]
            reached = lines.any(0) if partial_echo else np.ones(mask.shape[axis], bool)
            is_one_run = np.count_nonzero(np.diff(reached, prepend=False, append=False)) == 2
            if lines.size and is_one_run and reached.mean() > 0.5 and lines[:, reached].mean() > WHOLE_LINE:
                return axis
    return -1


def _cfl_shape(array: Named) -> Shape | None:
    """The input's header less the coils, unless the user's names show that it is not in BART's order."""
    header = array.stored.cfl_shape
    if header is None or header[3] != array.size("coil"):
        return None
    return (*header[:3], 1, *header[4:])


def _read_slab(
    array: Named, given: Named | None, corner: tuple[int, ...], shifted: tuple[int, ...], index: int
) -> Slab:
    mask = read_mask(given, (array.contrasts, *map(array.size, array.space)), slice=index).copy() if given else None
    samples = array.samples(index, array.space, mask, to_change=bool(corner or shifted))
    if corner:
        mask = None if mask is None else np.fft.fftshift(mask, [axis + 1 for axis in corner])
        for channel in np.ndindex(samples.shape[:2]):  # One at a time, so that a large volume is held once.
            samples[channel] = np.fft.fftshift(samples[channel], corner)
    origin.shift_by_half(samples, [axis + 2 for axis in shifted])
    return Slab(samples, heuristics.sampled_positions(samples) if mask is None else mask)
