"""Measurements made from an image or from fully sampled k-space, for experiments."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import io
from cs_imaging._arrays import Array, Shape, as_floating, norm, require_finite
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.imaging.cameras import devices as cameras
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.sampling import PATTERNS
from cs_imaging.sampling import mask as draw_mask
from cs_imaging.sampling.protocols import PROTOCOLS
from cs_imaging.sampling.request import check_centre

SAMPLINGS = ("fourier", "gaussian", "hadamard", "pixels", *cameras.KINDS)
# The kinds whose samples are placed by a pattern.
PATTERNED = ("fourier", "hadamard", "pixels")

# Fully sampled k-space may have this share of gaps: samples that were rounded to zero.
_STRAY_ZEROS = 0.02
# Simulated coils lie this many half-widths from the centre. Nearer ones differ more, which makes recovery easier.
_COIL_RING = 1.6
_LINE_PATTERNS = ("random-lines", "regular-lines", "radial", *PROTOCOLS)


def simulate(
    source: Image | Scan | ArrayLike | os.PathLike[str],
    sampling: str,
    ratio: float | None = None,
    *,
    pattern: str | None = None,
    noise: float = 0.0,
    seed: int = 0,
    centre: float | None = None,
) -> Measurements | Scan:
    """Undersample an image, brought to the scale 0 to 1, or fully sampled k-space. Each channel gets its own mask.

    Args:
        source: An image or a scan, or an array or a file that holds one.
        sampling: `fourier`, `gaussian`, `hadamard`, `pixels`, `blocks`, `convolution` or `coded-aperture`. K-space
            takes only the first.
        ratio: Measurements over unknowns, where a complex sample counts once. For k-space, the fraction of positions.
            For a convolution, the share of the frequencies that it passes: by default a quarter. A coded aperture by
            default takes one snapshot.
        pattern: One of `sampling.PATTERNS`. Default: `uniform` for pixels, and otherwise `variable-density`.
        noise: The standard deviation of one measurement, so that E|n|² = noise². For k-space, in its own units.
        seed: For the masks, the matrices and the noise.
        centre: The number of fully sampled central lines; below 1, their share. Default: the pattern's own.
    """
    check_simulation(sampling, ratio, pattern, noise, seed, centre)
    if not isinstance(source, Image | Scan):
        source = io.load_source(source)
    pattern = pattern or default_pattern(sampling)
    if isinstance(source, Image):
        return _measured(on_unit_scale(source), sampling, ratio, pattern, centre, float(noise), int(seed))
    if sampling != "fourier":
        raise InputError(f"k-space cannot be measured by {sampling} sampling. Use --sampling fourier, or an image.")
    assert ratio is not None
    return _undersampled(source, ratio, pattern, centre, float(noise), int(seed))


def default_pattern(sampling: str) -> str:
    return "uniform" if sampling == "pixels" else "variable-density"


def check_simulation(
    sampling: str, ratio: float | None, pattern: str | None, noise: float, seed: int, centre: float | None = None
) -> None:
    if sampling not in SAMPLINGS:
        raise unknown_name("sampling", sampling, SAMPLINGS)
    if ratio is None and sampling not in cameras.WITH_USUAL_RATIO:
        raise InputError(f"{sampling} sampling needs a ratio of measurements to unknowns. Give --ratio, such as 0.25.")
    if ratio is not None and not (isinstance(ratio, Real) and 0 < float(ratio) <= 1):
        raise InputError(f"the ratio must lie above 0 and at most at 1, not {ratio}. For acceleration 4, give 0.25.")
    if not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise InputError(f"the noise is a standard deviation, so it cannot be {noise}. Give 0 or more.")
    if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**32):
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number from 0 to {2**32 - 1}.")
    if pattern is not None and pattern not in PATTERNS:
        raise unknown_name("pattern", pattern, PATTERNS)
    check_centre(centre)
    if sampling not in PATTERNED and (pattern, centre) != (None, None):
        raise InputError(f"{sampling} sampling measures every pixel at once. Leave out --pattern and --centre.")


def on_unit_scale(source: Image) -> Image:
    """The image that `simulate` measures: a picture as it is, and anything else over its largest modulus."""
    pixels = as_floating(source.image, "the image")
    require_finite(pixels, "the image")
    peak = float(np.abs(pixels).max())
    if source.picture or peak == 0:
        return replace(source, image=pixels)
    notes = (f"The image was divided by its largest modulus, {peak:.6g}.",) if peak != 1 else ()
    picture = not np.iscomplexobj(pixels) and bool(pixels.min() >= 0)
    return replace(source, image=pixels / peak, picture=picture, notes=source.notes + notes)


def is_fully_sampled(mask: Array) -> bool:
    """Whether a (contrast, *grid) mask has no gaps between its samples. It may have margins, as partial Fourier has."""
    between = np.zeros_like(mask)
    for axis in range(1, mask.ndim):
        ahead, behind = (np.logical_or.accumulate(part, axis) for part in (mask, np.flip(mask, axis)))
        between |= ahead & np.flip(behind, axis)
    return bool(np.count_nonzero(mask) >= (1 - _STRAY_ZEROS) * np.count_nonzero(between))


def coil_kspace(image: Array, coils: int) -> Array:
    """The centred k-space (coil, y, x) of an image with a smooth phase, as a ring of loop coils sees it.

    The root sum of squares of the coil images is the image's modulus.
    """
    from scipy import fft

    y, x = np.ix_(*(np.linspace(-1, 1, length) for length in image.shape))
    offsets = x + 1j * y - _COIL_RING * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = 1 / (offsets * np.abs(offsets))
    seen = maps / np.linalg.norm(maps, axis=0) * image * np.exp(1j * (x**2 + x * y / 2 - y / 2))
    return fft.fftshift(fft.fft2(fft.ifftshift(seen, (1, 2)), norm="ortho"), (1, 2)).astype(np.complex64)


def _measured(
    source: Image, kind: str, ratio: float | None, pattern: str, centre: float | None, noise: float, seed: int
) -> Measurements:
    channels, axes = _channels_first(source)
    grid, real = channels.shape[1:], not np.iscomplexobj(channels)
    layout = Measurements(
        values=np.empty((len(channels), 0)),
        kind=kind,
        grid=grid,
        axes=axes,
        noise=noise,
        real=real,
        picture=source.picture,
        geometry=source.geometry,
        frames=source.frames,
        time_step=source.time_step,
    )
    if kind in cameras.KINDS:
        layout = cameras.set_up(layout, ratio, seed)
    elif kind in PATTERNED:
        assert ratio is not None
        _count(grid, ratio)
        draws = _draws(pattern, ratio, len(channels), source.frames, seed)
        mask = _equal_counts(np.stack([_image_mask(kind, pattern, grid, draw, centre, real) for draw in draws]))
        layout = replace(layout, values=np.empty((len(channels), np.count_nonzero(mask[0]))), mask=mask)
    else:
        assert ratio is not None
        layout = replace(layout, values=np.empty((len(channels), _count(grid, ratio))), seed=seed)
    values = sensing_operator(layout)(channels)
    notes = source.notes + layout.notes + _noise_notes(noise, norm(values) / math.sqrt(values.size))
    return replace(layout, values=_noisy(values, noise, (seed, 1)), notes=notes)


def _channels_first(source: Image) -> tuple[Array, tuple[str, ...]]:
    """The pixels as (contrast, *grid), and the source's axes. A stack of slices is measured as one volume."""
    axes, lengths = source.axes, dict(zip(source.axes, source.image.shape, strict=True))
    slices, planes = lengths.get("slice", 1), lengths.get("z", 1)
    if slices > 1 and planes > 1:
        raise InputError(f"the image holds {slices} volumes. Simulate one at a time, or call their axis contrast.")
    if slices > 1:
        axes = tuple({"slice": "z", "z": "slice"}.get(name, name) for name in axes)
    wanted = ("contrast", "z", "y", "x") if slices * planes > 1 else ("contrast", "y", "x")
    return arrange(source.image, axes, wanted), axes


def _count(grid: Shape, ratio: float) -> int:
    if ratio * math.prod(grid) < 1:
        raise InputError(f"a ratio of {ratio:g} leaves no measurement of {shape_text(grid)}. Give a larger one.")
    return round(ratio * math.prod(grid))


def _draws(
    pattern: str, ratio: float, contrasts: int, frames: int | None, seed: int, *slab: int
) -> list[Callable[..., Array]]:
    """For each contrast, what draws its mask on a grid. The echoes of one frame share their turn in an interleave."""
    echoes = contrasts // (frames or contrasts)
    draw = partial(draw_mask, pattern, acceleration=1 / ratio)
    return [partial(draw, seed=(seed, 0, contrast, *slab), frame=contrast // echoes) for contrast in range(contrasts)]


def _equal_counts(masks: Array) -> Array:
    """Channels have equally many measurements, so an interleaved one with a line more than another loses its last."""
    taken = masks.reshape(len(masks), -1).cumsum(1)
    return masks & (taken <= taken[:, -1].min()).reshape(masks.shape)


def _image_mask(
    kind: str, pattern: str, grid: Shape, draw: Callable[..., Array], centre: float | None, real: bool
) -> Array:
    # No prior can tell a picture's mean, so it is always measured.
    centre = 1 if centre is None and pattern == "uniform" and kind != "pixels" else centre
    mask = draw(grid, centre=centre, flat=kind == "pixels", real=real and kind == "fourier")
    if kind != "hadamard":
        return mask
    # Sequencies count up from the corner, so each axis is folded about its centre.
    return mask[np.ix_(*(np.argsort(np.abs(np.arange(length) - length // 2), kind="stable") for length in grid))]


def _undersampled(scan: Scan, ratio: float, pattern: str, centre: float | None, noise: float, seed: int) -> Scan:
    if not scan.cartesian:
        raise InputError("only Cartesian k-space can be undersampled here. Reconstruct it, and simulate on the image.")
    slabs, energy, count, gaps = [], 0.0, 0, False
    for index, slab in enumerate(scan.slabs):
        assert slab.mask is not None
        if not is_fully_sampled(slab.mask):
            share = f"{slab.mask.mean():.0%}"
            raise InputError(f"the k-space is already undersampled ({share} of it is there). Give a full scan.")
        draws = _draws(pattern, ratio, scan.contrasts, scan.frames, seed, index)
        mask = np.stack([_kspace_mask(pattern, scan.grid, ratio, draw, centre) for draw in draws]) & slab.mask
        kept = np.broadcast_to(mask[:, None], slab.samples.shape)
        values, samples = slab.samples[kept], np.zeros_like(slab.samples)
        samples[kept] = _noisy(values, noise, (seed, 1, index))
        slabs.append(replace(slab, samples=samples, mask=mask))
        energy, count, gaps = energy + norm(values) ** 2, count + values.size, gaps or not slab.mask.all()
    notes = scan.notes + _noise_notes(noise, math.sqrt(energy / max(count, 1)))
    if gaps:
        notes += ("The scan does not fill its k-space. Positions that it lacks stay empty, and count in the ratio.",)
    covariance = scan.noise_covariance
    if covariance is not None:
        covariance = covariance + noise**2 * np.eye(scan.coils)
    return replace(scan, slabs=tuple(slabs), noise_covariance=covariance, notes=notes)


def _kspace_mask(pattern: str, grid: Shape, ratio: float, draw: Callable[..., Array], centre: float | None) -> Array:
    """In 3-D a point is a whole readout line, as it is on a scanner."""
    drawn = grid[:-1] if len(grid) == 3 and pattern not in _LINE_PATTERNS else grid
    _count(drawn, ratio)
    mask = draw(drawn, centre=centre)
    return np.broadcast_to(mask if drawn == grid else mask[..., None], grid)


def _noisy(values: Array, noise: float, seed: tuple[int, ...]) -> Array:
    if noise == 0:
        return values
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal(values.shape)
    if np.iscomplexobj(values):
        draws = (draws + 1j * rng.standard_normal(values.shape)) / math.sqrt(2)
    return (values + noise * draws).astype(values.dtype)


def _noise_notes(noise: float, signal: float) -> tuple[str, ...]:
    if noise <= signal:
        return ()
    return (f"The noise ({noise:g}) drowns the measurements, whose root mean square is {signal:.3g}.",)
