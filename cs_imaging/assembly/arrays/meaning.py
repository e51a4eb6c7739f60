"""Deciding what a bare array is, from its values and from the options that came with it."""

from cs_imaging import remarks
from cs_imaging.assembly.arrays import cartesian, image, pairs, trajectory
from cs_imaging.assembly.arrays.companions import amend
from cs_imaging.assembly.arrays.named import long_axes, visible_shape
from cs_imaging.assembly.cameras import inpainting, sensing
from cs_imaging.assembly.options import Options, require_only
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text


class HoldsImage(InputError):
    """The input is an image, where measurements are needed."""


def not_kspace(name: str) -> InputError:
    return HoldsImage(
        f"{name} holds an image, not k-space or measurements. To undersample an image, use 'cs-imaging simulate'. "
        "K-space needs its phase: give complex numbers, not magnitudes."
    )


def as_measured(stored: Stored, options: Options) -> Scan | Measurements:
    """K-space on a grid or on a trajectory, or measurements by the user's matrix."""
    _require_values(stored)
    axes = options.get("axes")
    if "sensing" in options:
        require_only(options, ("sensing", "axes", "matrix", "shift"), "measurements that have a --sensing matrix")
        return sensing.read(
            stored, options["sensing"], axes=axes, matrix=options.get("matrix"), shift=options.get("shift")
        )
    if "mask" in options and options.keys() <= {"mask", "axes"} and inpainting.is_picture(stored, axes):
        return inpainting.read(stored, options["mask"], axes)
    axis = _pair_axis(stored, options)
    samples = stored if axis is None else pairs.paired(stored, axis)
    scan = _on_trajectory(samples, options) if "trajectory" in options else _on_grid(samples, options)
    if axis is not None:
        remarks.note(f"Axis {axis}, of length 2, was read as real and imaginary parts.")
    return amend(scan, None, options.get("maps"))


def as_source(stored: Stored, options: Options) -> Image | Scan | Measurements:
    """An image, unless the options or the values show that it is k-space."""
    _require_values(stored)
    axes = options.get("axes")
    if options.keys() - {"axes"}:
        return as_measured(stored, options)
    axis = _pair_axis(stored, options)
    samples = stored if axis is None else pairs.paired(stored, axis)
    if samples.dtype.kind == "c" and not cartesian.holds_image(cartesian.likely_axes(samples, axes)):
        return as_measured(stored, options)
    return image.read(samples if axes else stored, axes)


def _require_values(stored: Stored) -> None:
    if not stored.size:
        raise InputError(f"{stored.name} is {visible_shape(stored)}, so it holds no values. Export it again.")
    if "set" in (stored.axes or ()):
        raise InputError(
            f"{stored.name} ({visible_shape(stored)}) has BART's dimension 4, which counts sets of coil maps. "
            "Pass maps with --maps, or name the axes with --axes."
        )


def _pair_axis(stored: Stored, options: Options) -> int | None:
    """The axis of length two that holds real and imaginary parts, if there is one."""
    if axes := options.get("axes"):  # The names must leave it out.
        spare = len(axes) + 1 in (len(stored.shape), len(long_axes(stored.shape)))
        spare &= stored.shape[-1:] == (2,) or len(axes) != len(long_axes(stored.shape))
    else:
        spare = len(long_axes(stored.shape)) > (1 if "trajectory" in options else 2)
    return pairs.pair_axis(stored) if spare else None


def _on_trajectory(samples: Stored, options: Options) -> Scan:
    require_only(options, ("trajectory", "axes", "units", "matrix", "fov", "maps", "mask"), "samples on a trajectory")
    if (maps := options.get("maps")) and maps.cfl_shape:
        options = {"matrix": maps.cfl_shape[:3]} | options
    return trajectory.read(samples, **{key: value for key, value in options.items() if key != "maps"})


def _on_grid(samples: Stored, options: Options) -> Scan:
    require_only(options, ("axes", "mask", "maps", "matrix"), "Cartesian k-space, which has no --trajectory")
    axes, mask = options.get("axes"), options.get("mask")
    array = cartesian.likely_axes(samples, axes)
    if is_complex := samples.dtype.kind == "c":
        cartesian.check_for_spokes(array, insisted=bool(axes))
    if not (mask and is_complex) and cartesian.holds_image(array):  # A mask says that complex values are k-space.
        raise not_kspace(samples.name)
    if not axes:
        cartesian.require_certain(array)
    scan = cartesian.read(array, mask=mask)
    if (matrix := options.get("matrix")) and matrix not in (scan.grid, tuple(set(scan.grid))):
        raise InputError(
            f"--matrix {shape_text(matrix)} differs from the {shape_text(scan.grid)} grid of {samples.name}, which "
            "sets the size of the image. Leave it out, or give the --trajectory or --sensing matrix that it belongs to."
        )
    return scan
