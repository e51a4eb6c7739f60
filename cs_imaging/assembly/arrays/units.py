"""The units of a trajectory, and the size of its image."""

from __future__ import annotations

import math

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.options import UNITS
from cs_imaging.errors import InputError, shape_text

# A trajectory's reach, as a fraction of the edge of k-space, within which its units are taken as recognised.
# Measured gradients overshoot a little. A lower bound of 2/π would let ±2 pass for radians.
_REACH = (0.7, 1.05)
# The cycles across a millimetre, for one of each physical unit.
_PER_MILLIMETRE = {"1/m": 1e-3, "rad/m": 1e-3 / math.tau, "1/cm": 0.1, "1/mm": 1.0, "rad/mm": 1 / math.tau}
# With no --matrix, a physical unit is believed if it gives an image of between these sizes.
_LIKELY_SIZES = (16, 1024)


def in_cycles(
    points: Array, name: str, units: str | None, matrix: Shape | None, fov: Array | None
) -> tuple[Array, Shape]:
    """The points (…, axis) in cycles per pixel, and the image's size. `fov` is in millimetres, for each axis."""
    reach = np.abs(points).reshape(-1, points.shape[-1]).max(0)
    if units is None:
        units = _recognised(reach, matrix, fov, name)
        remarks.note(f"The trajectory reaches ±{reach.max():.4g}, so it was taken to be in {UNITS[units]}.")
    across = _across_field(units, fov, name)
    if matrix is None:
        if across is None:
            raise InputError(
                f"the trajectory {name} is in {UNITS[units]}, which do not tell the size of the image. "
                f"Give it with --matrix, such as {'x'.join(['256'] * len(reach))}."
            )
        matrix = _size_from(reach * across)
        remarks.note(f"The image is {shape_text(matrix)}, from the trajectory's reach. Change that with --matrix.")
    edges = {"cycles": 0.5, "radians": math.pi, "edge": reach.max()}
    scale = 0.5 / edges[units] if across is None else across / np.array(matrix, float)
    if (reach * scale).max() > 0.5 * _REACH[1]:
        raise InputError(
            f"the trajectory {name} reaches ±{reach.max():.4g}, beyond the k-space of a {shape_text(matrix)} image in "
            f"{UNITS[units]}. Check --units and --matrix. A trajectory in 1/m needs the field of view, as --fov."
        )
    return points * scale, matrix


def _across_field(units: str, fov: Array | None, name: str) -> Array | float | None:
    """The cycles across the field of view for one unit, if the units tell that."""
    if units not in _PER_MILLIMETRE:
        return 1.0 if units == "pixels" else None
    if fov is None:
        raise InputError(
            f"the trajectory {name} is in {UNITS[units]}. Give the field of view in millimetres, as --fov."
        )
    return _PER_MILLIMETRE[units] * fov


def _recognised(reach: Array, matrix: Shape | None, fov: Array | None, name: str) -> str:
    """The units in which the trajectory comes nearest to the edge of k-space."""
    edges = {"cycles": reach.max() / 0.5, "radians": reach.max() / math.pi}
    spans = {units: reach * scale * fov for units, scale in _PER_MILLIMETRE.items()} if fov is not None else {}
    if matrix is not None and spans:
        edges |= {units: (2 * span / matrix).max() for units, span in {"pixels": reach, **spans}.items()}
    if fitting := [units for units, edge in edges.items() if _REACH[0] <= edge <= _REACH[1]]:
        return min(fitting, key=lambda units: round(abs(math.log(edges[units])), 2))
    if matrix is None:
        for units, span in spans.items():
            if _LIKELY_SIZES[0] <= 2 * span.max() <= _LIKELY_SIZES[1]:
                return units
    if reach.max() > _REACH[1] * math.pi and (matrix is None or reach.max() >= _REACH[0] * max(matrix) / 2):
        return "pixels"
    raise InputError(
        f"the trajectory {name} reaches ±{reach.max():.4g}, which does not tell its units. Give them with --units: "
        "cycles (±0.5 at the edge of k-space), radians (±π), pixels (±N/2), edge (any other reach), or 1/m with --fov."
    )


def _size_from(reach: Array) -> Shape:
    # A few spokes may all miss the edge along one axis, in an image that is square nonetheless.
    reach = np.where(reach > 0.9 * reach.max(), reach.max(), reach)
    return tuple(max(2, 2 * math.ceil(each - 0.01)) for each in reach)
