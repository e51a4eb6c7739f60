"""Deciding what a bare array is, from its values and from the options that came with it."""

from dataclasses import replace

from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.arrays import cartesian, image, inpainting, sensing, trajectory
from cs_imaging.io.arrays.named import long_axes, visible_shape
from cs_imaging.io.options import Options, require_only
from cs_imaging.io.stored import PairedComplex, Stored

_PAIRED = "The last axis, of length 2, was read as real and imaginary parts."


class HoldsImage(InputError):
    """The input is an image, where measurements are needed."""


def not_kspace(name: str) -> InputError:
    return HoldsImage(
        f"{name} holds an image, not k-space or measurements. To undersample an image, use 'cs-imaging simulate'."
    )


def as_measured(stored: Stored, options: Options) -> Scan | Measurements:
    """K-space on a grid or on a trajectory, or measurements by the user's matrix."""
    _require_values(stored)
    axes = options.get("axes")
    if "sensing" in options:
        require_only(options, ("sensing", "axes", "matrix"), "measurements that have a --sensing matrix")
        return sensing.read(stored, options["sensing"], axes=axes, matrix=options.get("matrix"))
    paired = _has_pairs(stored, options)
    if "mask" in options and not paired and options.keys() <= {"mask", "axes"} and inpainting.is_picture(stored):
        return inpainting.read(stored, options["mask"], axes)
    samples = PairedComplex.of(stored) if paired else stored
    scan = _on_trajectory(samples, options) if "trajectory" in options else _on_grid(samples, options)
    return replace(scan, notes=(_PAIRED, *scan.notes)) if paired else scan


def as_source(stored: Stored, options: Options) -> Image | Scan | Measurements:
    """An image, unless the options or the values show that it is k-space."""
    _require_values(stored)
    axes = options.get("axes")
    if options.keys() - {"axes"}:
        return as_measured(stored, options)
    samples = PairedComplex.of(stored) if _has_pairs(stored, options) else stored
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


def _has_pairs(stored: Stored, options: Options) -> bool:
    """Whether a last axis of length two holds real and imaginary parts, as PyTorch keeps them."""
    if not PairedComplex.is_possible(stored):
        return False
    if axes := options.get("axes"):  # The names must leave the last axis out.
        return len(axes) + 1 in (len(stored.shape), len(long_axes(stored.shape)))
    return len(long_axes(stored.shape)) > (1 if "trajectory" in options else 2)


def _on_trajectory(samples: Stored, options: Options) -> Scan:
    require_only(options, ("trajectory", "axes", "units", "matrix", "maps"), "samples on a trajectory")
    given = {key: options.get(key) for key in ("axes", "units", "matrix", "maps")}
    return trajectory.read(samples, options["trajectory"], **given)


def _on_grid(samples: Stored, options: Options) -> Scan:
    require_only(options, ("axes", "mask", "maps", "matrix"), "Cartesian k-space, which has no --trajectory")
    axes, mask = options.get("axes"), options.get("mask")
    array = cartesian.likely_axes(samples, axes)
    # A mask says that complex values are k-space, whatever they look like.
    if not (mask and samples.dtype.kind == "c") and cartesian.holds_image(array):
        raise not_kspace(samples.name)
    scan = cartesian.read(array, inferred=not axes, mask=mask, maps=options.get("maps"))
    if (matrix := options.get("matrix")) and matrix not in (scan.grid, tuple(set(scan.grid))):
        raise InputError(
            f"--matrix {shape_text(matrix)} differs from the {shape_text(scan.grid)} grid of {samples.name}, which "
            "sets the size of the image. Leave it out, or give the --trajectory or --sensing matrix that it belongs to."
        )
    return scan
