"""For the trajectory of a raw file or of an array: how it lies along its samples, and its units."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, require_finite
from cs_imaging.assembly import heuristics
from cs_imaging.assembly.arrays.named import PREVIEW_BYTES, Named, long_axes, visible_shape
from cs_imaging.assembly.options import UNITS
from cs_imaging.data.axes import SPACE
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text

# Samples belong to a trajectory if their energy lies at under this fraction of its mean radius. Real scans give 0.1.
_CENTRAL = 0.5
# Two or three coordinates, and perhaps a weight.
_COMPONENTS = (2, 3, 4)
# A trajectory reaches between these fractions of the edge of k-space. Measured gradients overshoot a little, and a
# lower bound of 2/π would let ±2 pass for radians.
_MIN_REACH = 0.7
_MAX_REACH = 1.05
# The cycles across a millimetre, for one of each physical unit.
_PER_MILLIMETRE = {"1/m": 1e-3, "rad/m": 1e-3 / math.tau, "1/cm": 0.1, "1/mm": 1.0, "rad/mm": 1 / math.tau}
PHYSICAL_UNITS = tuple(_PER_MILLIMETRE)
# With no --matrix, a physical unit is believed if it gives an image whose size lies in this range.
_LIKELY_SIZES = (16, 1024)


def place(trajectory: Stored, samples: Stored, given: Named | None) -> Array:
    """The trajectory as (*the samples' shape, component), with ones along the axes that share it.

    It runs along every axis that is `given` a name of space, unless it is shared by the partitions along z.
    """
    names = given.axes if given else (None,) * len(samples.shape)
    free = [axis for axis in long_axes(samples.shape) if names[axis] != "coil"]
    placements = [placed for points in _components(trajectory) for placed in _placements(points, samples.shape, free)]
    for spanned in SPACE, SPACE[1:]:
        fitting = [each for each in placements if all(each.shape[axis] > 1 for axis in free if names[axis] in spanned)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            return next((placed for placed in fitting if _is_central(placed, samples)), fitting[0])
    raise InputError(
        f"the trajectory {trajectory.name} ({visible_shape(trajectory)}) does not fit the samples "
        f"{samples.name} ({visible_shape(samples)}). Give one position for each sample of a coil: "
        "a complex number, or 2 or 3 coordinates along one axis."
    )


def _components(trajectory: Stored) -> Iterator[Array]:
    """Each way to read the array as (*points, component)."""
    values = trajectory.read().squeeze()
    require_finite(values, f"the trajectory {trajectory.name}")
    if np.iscomplexobj(values) and values.imag.any():
        yield np.stack([values.real, values.imag], -1)
    elif values.ndim > 1:
        for axis in (0,) if trajectory.cfl_shape else (-1, *range(values.ndim - 1)):
            if values.shape[axis] in _COMPONENTS:
                yield np.moveaxis(values.real, axis, -1)


def _placements(points: Array, shape: Shape, free: list[int]) -> Iterator[Array]:
    """Each way to lay the points along the `free` axes of samples of this shape, as (*shape or ones, component)."""
    *sizes, components = points.shape

    def laid(axes: tuple[int, ...]) -> Shape:
        return (*(size if axis in axes else 1 for axis, size in enumerate(shape)), components)

    fitting = [axes for axes in permutations(free, len(sizes)) if [shape[axis] for axis in axes] == sizes]
    for axes in sorted(fitting, key=lambda axes: (list(axes) != sorted(axes), max(axes) - min(axes))):
        yield points.transpose(*np.argsort(axes), -1).reshape(laid(axes))
    # One of the two has been flattened, by NumPy or by MATLAB.
    for run in (tuple(free[start:stop]) for stop in range(len(free) + 1) for start in range(stop)):
        if (len(run) == 1) != (len(sizes) == 1) and math.prod(shape[axis] for axis in run) == math.prod(sizes):
            yield points.reshape(laid(run), order="C")
            yield points.reshape(laid(run), order="F")


def _is_central(points: Array, samples: Stored) -> bool:
    """Whether the samples are strongest where these points are nearest to the centre, as those of any object are."""
    shared = [axis for axis in long_axes(samples.shape) if points.shape[axis] == 1]
    at = {axis: samples.shape[axis] // 2 for axis in shared} if samples.nbytes > PREVIEW_BYTES // 4 else {}
    energy = heuristics.power(samples.read(at)).sum(tuple(shared), keepdims=True, dtype=float)
    signed = (points < 0).reshape(-1, points.shape[-1]).any(0)
    radius = np.linalg.norm(points[..., signed].astype(float), axis=-1)
    return bool((energy * radius).sum() < _CENTRAL * radius.mean() * energy.sum())


def to_cycles(
    reach: Array,
    name: str,
    units: str | None,
    matrix: Array | None,
    fov: Array | None,
    *,
    physical: Sequence[str] = PHYSICAL_UNITS,
    other_matrices: Sequence[Array] = (),
) -> tuple[Array, Array]:
    """The factor from a trajectory's numbers to cycles per pixel, and the image's size, for each axis.

    Args:
        reach: The largest |k| along each axis.
        name: What messages call the trajectory.
        units: By default, those in which it comes nearest to the edge of k-space.
        matrix: By default, the size that it resolves.
        fov: In millimetres, if it is known.
        physical: The units of length that may be guessed.
        other_matrices: Further sizes whose half may be the edge, in units of 1/FOV: an oversampled readout's, for one.
    """
    if units in _PER_MILLIMETRE and fov is None:
        raise InputError(f"the trajectory {name} is in {UNITS[units]}. Give the field of view in mm, as --fov.")
    # The cycles across the field of view, for one of each unit that tells them.
    across = {"pixels": np.ones(len(reach))}
    if fov is not None:
        across |= {unit: cycles * fov for unit, cycles in _PER_MILLIMETRE.items()}
    considered = [units] if units else ["cycles", "radians", "pixels", *(unit for unit in physical if unit in across)]
    if matrix is None:
        considered = [units or _units_without_matrix(reach, {unit: across[unit] for unit in considered[3:]}, name)]
        matrix = _resolved_size(reach, considered[0], across, name)

    edges = [("cycles", np.array(0.5)), ("radians", np.array(math.pi)), ("edge", reach.max())]
    edges += [(unit, matrix / 2 / cycles) for unit, cycles in across.items()]
    edges += [("pixels", other / 2) for other in other_matrices]
    least = 0 if units else _MIN_REACH
    fitting = [
        (unit, edge) for unit, edge in edges if unit in considered and least < (reach / edge).max() <= _MAX_REACH
    ]
    if not fitting:
        raise _unknown_units(reach, name, f"fit the k-space of a {shape_text(matrix.round().astype(int))} image")
    # Ties, to within rounding, go to the more usual units.
    unit, edge = min(fitting, key=lambda fit: np.abs(np.log(np.maximum(reach / fit[1], 1e-9))).sum().round(2))
    if not units:
        remarks.note(f"The trajectory reaches ±{reach.max():.4g}, so it was taken to be in {UNITS[unit]}.")
    return np.broadcast_to(0.5 / edge, len(reach)), matrix


def _units_without_matrix(reach: Array, physical: dict[str, Array], name: str) -> str:
    for unit, edge in ("cycles", 0.5), ("radians", math.pi):
        if _MIN_REACH < reach.max() / edge <= _MAX_REACH:
            return unit
    for unit, across in physical.items():
        if _LIKELY_SIZES[0] <= 2 * (reach * across).max() <= _LIKELY_SIZES[1]:
            return unit
    if reach.max() > math.pi:
        return "pixels"
    raise _unknown_units(reach, name, "tell its units")


def _resolved_size(reach: Array, units: str, across: dict[str, Array], name: str) -> Array:
    if units not in across:
        raise InputError(
            f"the trajectory {name} is in {UNITS[units]}, which do not tell the size of the image. "
            f"Give it with --matrix, such as {'x'.join(['256'] * len(reach))}."
        )
    cycles = reach * across[units]
    # A few spokes may all miss the edge along one axis, in an image that is square nonetheless.
    cycles = np.where(cycles > 0.9 * cycles.max(), cycles.max(), cycles)
    remarks.note("The size of the image is from the trajectory's reach. Change it with --matrix.")
    return np.maximum(2, 2 * np.ceil(cycles - 0.01))


def _unknown_units(reach: Array, name: str, failure: str) -> InputError:
    return InputError(
        f"the trajectory {name} reaches ±{reach.max():.4g}, which does not {failure}. Check --matrix and --units: "
        "cycles (±0.5 at the edge of k-space), radians (±π), pixels (±N/2), edge (any other reach), or 1/m with --fov."
    )
