"""Measurements made from an image or from fully sampled k-space, for experiments."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import io
from cs_imaging._arrays import Array, Shape, as_floating, norm, require_finite
from cs_imaging.assembly.arrays.companions import amend
from cs_imaging.assembly.cameras.inpainting import pixel_mask
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.cameras.simulation import CAMERAS
from cs_imaging.io.loading import companion
from cs_imaging.sampling import PATTERNS
from cs_imaging.sampling import mask as draw_mask
from cs_imaging.sampling.patterns import check_centre
from cs_imaging.sampling.protocols import PROTOCOLS

# The samplings whose samples are placed by a pattern or a mask.
PATTERNED = ("fourier", "hadamard", "pixels")
SAMPLINGS = (*PATTERNED, *CAMERAS)

_DEFAULT_BLUR_RATIO = 0.25
# Fully sampled k-space may have this fraction of gaps: samples that were rounded to zero.
_MAX_STRAY_ZEROS = 0.02
# A ratio that is given beside a mask must agree with it to this relative tolerance.
_RATIO_TOLERANCE = 0.05
# The radius of the ring of simulated coils, over half the field of view. A smaller ring makes recovery easier.
_COIL_RING_RADIUS = 1.6


def simulate(
    source: Image | Scan | ArrayLike | os.PathLike[str],
    sampling: str,
    ratio: float | None = None,
    *,
    pattern: str | None = None,
    noise: float = 0.0,
    seed: int = 0,
    centre: float | None = None,
    mask: ArrayLike | os.PathLike[str] | None = None,
) -> Measurements | Scan:
    """Undersample an image, brought to the scale 0 to 1, or fully sampled k-space.

    Args:
        source: An image or a scan, or an array or a file that holds one.
        sampling: `fourier`, `gaussian`, `hadamard`, `pixels`, `blocks`, `convolution` or `coded-aperture`. K-space
            takes only `fourier`.
        ratio: Measurements over unknowns, where a complex sample counts once. For k-space, the fraction of positions.
            For a convolution, the fraction of the frequencies that it passes: by default a quarter. A coded aperture
            by default takes one snapshot.
        pattern: One of `sampling.PATTERNS`, drawn anew for each channel. Default: `uniform` for pixels, and otherwise
            `variable-density`. A line pattern keeps whole readouts of a scan.
        noise: The standard deviation of one measurement, so that E|n|² = noise². For k-space, in its own units.
        seed: For the masks, the matrices and the noise.
        centre: The number of fully sampled central (ACS) lines; below 1, their fraction. Default: the pattern's own.
        mask: An array or a file that marks the samples to keep, in place of a pattern and a ratio.
    """
    check_simulation(sampling, ratio, pattern, noise, seed, centre, mask)
    if not isinstance(source, Image | Scan):
        source = io.load_source(source)
    own = None if mask is None else companion(mask, "mask")
    experiment = _Experiment(
        sampling, ratio, pattern or default_pattern(sampling), centre, own, float(noise), int(seed)
    )
    data = experiment.of_image(source) if isinstance(source, Image) else experiment.of_scan(source)
    if own and ratio and not math.isclose(ratio, share := sampled_share(data), rel_tol=_RATIO_TOLERANCE):
        raise InputError(f"the mask samples at a ratio of {share:.3g}, not {ratio:g}. Leave out --ratio.")
    return data


def default_pattern(sampling: str) -> str:
    return "uniform" if sampling == "pixels" else "variable-density"


def check_simulation(
    sampling: str,
    ratio: float | None,
    pattern: str | None,
    noise: float,
    seed: int,
    centre: float | None = None,
    mask: object = None,
) -> None:
    """Refuse bad arguments of `simulate` before any file is read."""
    if sampling not in SAMPLINGS:
        raise unknown_name("sampling", sampling, SAMPLINGS)
    if ratio is None and mask is None and sampling not in ("convolution", "coded-aperture"):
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
    is_drawn = (pattern, centre) != (None, None)
    if sampling not in PATTERNED and (is_drawn or mask is not None):
        raise InputError(f"{sampling} sampling measures every pixel at once. Leave out --pattern, --centre and --mask.")
    if is_drawn and mask is not None:
        raise InputError("--mask says where the samples lie, and so do --pattern and --centre. Give only one of them.")


def sampled_share(data: Measurements | Scan) -> float:
    """The ratio that was really measured. A pattern of whole lines may differ from the one asked for."""
    if isinstance(data, Measurements):
        return data.values.size / math.prod(data.stack_shape)
    counts = [np.count_nonzero(slab.samples.any(1) if slab.mask is None else slab.mask) for slab in data.slabs]
    return float(np.mean(counts)) / (data.contrasts * math.prod(data.grid))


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
    return bool(np.count_nonzero(mask) >= (1 - _MAX_STRAY_ZEROS) * np.count_nonzero(between))


def coil_kspace(image: Array, coils: int) -> Array:
    """The centred k-space (coil, y, x) of an image with a smooth phase, as a ring of loop coils sees it.

    The root sum of squares of the coil images is the image's modulus.
    """
    from scipy import fft

    y, x = np.ix_(*(np.linspace(-1, 1, length) for length in image.shape))
    offsets = x + 1j * y - _COIL_RING_RADIUS * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = 1 / (offsets * np.abs(offsets))
    seen = maps / np.linalg.norm(maps, axis=0) * image * np.exp(1j * (x**2 + x * y / 2 - y / 2))
    return fft.fftshift(fft.fft2(fft.ifftshift(seen, (1, 2)), norm="ortho"), (1, 2)).astype(np.complex64)


@dataclass(frozen=True)
class _Experiment:
    """The arguments of `simulate`, checked."""

    sampling: str
    ratio: float | None
    pattern: str
    centre: float | None
    mask: Stored | None
    noise: float
    seed: int

    def of_image(self, source: Image) -> Measurements:
        source = _as_one_volume(on_unit_scale(source))
        channels = _channels_first(source, source.image)
        data = Measurements(
            values=np.empty((len(channels), 0)),
            kind=self.sampling,
            grid=channels.shape[1:],
            axes=source.axes,
            noise=self.noise,
            real=not np.iscomplexobj(channels),
            picture=source.picture,
            geometry=source.geometry,
            frames=source.frames,
            time_step=source.time_step,
        )
        self._require_a_sample(data.grid)
        if self.sampling in CAMERAS:
            default = _DEFAULT_BLUR_RATIO if self.sampling == "convolution" else 1 / (data.frames or len(channels))
            data = CAMERAS[self.sampling](data, self.ratio or default, self.seed)
        else:
            masks = _given_masks(self.mask, source) if self.mask else self._image_masks(data)
            data = replace(data, values=np.empty((len(masks), np.count_nonzero(masks[0]))), mask=masks)
        values = sensing_operator(data)(channels)
        notes = source.notes + data.notes + self._noise_notes(norm(values) / math.sqrt(values.size))
        return replace(data, values=self._with_noise(values), notes=notes)

    def of_scan(self, scan: Scan) -> Scan:
        if self.sampling != "fourier":
            raise InputError(
                f"k-space cannot be measured by {self.sampling} sampling. Use --sampling fourier, or an image."
            )
        if not scan.cartesian:
            raise InputError("only Cartesian k-space can be undersampled. Reconstruct it, and simulate on the image.")
        scan = amend(scan, self.mask, None)
        slabs, energy, count, has_margins = [], 0.0, 0, False
        for index, slab in enumerate(scan.slabs):
            mask = slab.mask
            assert mask is not None
            if not self.mask:
                if not is_fully_sampled(mask):
                    share = f"{mask.mean():.0%}"
                    raise InputError(f"the k-space is already undersampled ({share} of it is there). Give a full scan.")
                has_margins |= not mask.all()
                mask = mask & self._kspace_masks(scan, index)
            kept = np.broadcast_to(mask[:, None], slab.samples.shape)
            values, samples = slab.samples[kept], np.zeros_like(slab.samples)
            samples[kept] = self._with_noise(values, index)
            slabs.append(replace(slab, samples=samples, mask=mask))
            energy, count = energy + norm(values) ** 2, count + values.size
        notes = scan.notes + self._noise_notes(math.sqrt(energy / max(count, 1)))
        if has_margins:
            notes += (
                "The scan does not fill its k-space. Positions that it lacks stay empty, and count in the ratio.",
            )
        covariance = scan.noise_covariance
        if covariance is not None:
            covariance = covariance + self.noise**2 * np.eye(scan.coils)
        return replace(scan, slabs=tuple(slabs), noise_covariance=covariance, notes=notes)

    def _image_masks(self, data: Measurements) -> Array:
        is_flat, real = self.sampling == "pixels", data.real and self.sampling == "fourier"
        # No prior can tell a picture's mean, so it is always measured.
        centre = 1 if self.centre is None and self.pattern == "uniform" and not is_flat else self.centre
        masks = replace(self, centre=centre)._drawn(data.grid, len(data.values), data.frames, flat=is_flat, real=real)
        if self.sampling == "hadamard":  # Sequencies count up from the corner, so each axis is folded about its centre.
            for axis, length in enumerate(data.grid, 1):
                masks = masks.take(np.argsort(np.abs(np.arange(length) - length // 2), kind="stable"), axis)
        # Channels have equally many measurements, so an interleaved one with a line more than another loses its last.
        taken = masks.reshape(len(masks), -1).cumsum(1)
        return masks & (taken <= taken[:, -1].min()).reshape(masks.shape)

    def _kspace_masks(self, scan: Scan, index: int) -> Array:
        """Lines are whole readouts. So are points in 3-D, where they lie in the plane of the two phase encodings."""
        assert self.ratio is not None
        is_lines = self.pattern in ("random-lines", "regular-lines", *PROTOCOLS)
        if not is_lines and (len(scan.grid) == 2 or self.pattern == "radial"):
            self._require_a_sample(scan.grid)
            return self._drawn(scan.grid, scan.contrasts, scan.frames, index)
        encodings = tuple(np.delete(scan.grid, scan.readout).tolist())
        self._require_a_sample(encodings)
        masks = self._drawn((*encodings, 1) if is_lines else encodings, scan.contrasts, scan.frames, index)
        return np.expand_dims(masks.reshape(scan.contrasts, *encodings), scan.readout)

    def _drawn(self, shape: Shape, contrasts: int, frames: int | None, *slab: int, **options: bool) -> Array:
        """A mask for each contrast. The echoes of one frame have the same place in an interleave."""
        assert self.ratio is not None
        echoes = contrasts // (frames or contrasts)
        draw = partial(draw_mask, self.pattern, shape, 1 / self.ratio, centre=self.centre, **options)
        return np.stack([draw(seed=(self.seed, 0, at, *slab), frame=at // echoes) for at in range(contrasts)])

    def _require_a_sample(self, shape: Shape) -> None:
        if self.ratio and self.ratio * math.prod(shape) < 1:
            size = shape_text(shape)
            raise InputError(f"a ratio of {self.ratio:g} leaves no measurement of {size}. Give a larger one.")

    def _with_noise(self, values: Array, *slab: int) -> Array:
        if self.noise == 0:
            return values
        rng = np.random.default_rng((self.seed, 1, *slab))
        draws = rng.standard_normal(values.shape)
        if np.iscomplexobj(values):
            draws = (draws + 1j * rng.standard_normal(values.shape)) / math.sqrt(2)
        return (values + self.noise * draws).astype(values.dtype)

    def _noise_notes(self, signal: float) -> tuple[str, ...]:
        if self.noise <= signal:
            return ()
        return (f"The noise ({self.noise:g}) drowns the measurements, whose root mean square is {signal:.3g}.",)


def _as_one_volume(source: Image) -> Image:
    """A stack of slices is measured as one volume."""
    lengths = dict(zip(source.axes, source.image.shape, strict=True))
    if lengths.get("slice", 1) == 1:
        return source
    if lengths.get("z", 1) > 1:
        count = lengths["slice"]
        raise InputError(f"the image holds {count} volumes. Simulate one at a time, or call their axis contrast.")
    return replace(source, axes=tuple({"slice": "z", "z": "slice"}.get(name, name) for name in source.axes))


def _channels_first(source: Image, values: Array) -> Array:
    """An array in the shape of the source's image, as (contrast, *grid)."""
    stack = arrange(values, source.axes, ("contrast", "z", "y", "x"))
    return stack if stack.shape[1] > 1 else stack[:, 0]


def _given_masks(mask: Stored, source: Image) -> Array:
    masks = _channels_first(source, pixel_mask(mask, source.image.shape, source.axes))
    if len({np.count_nonzero(own) for own in masks}) > 1:
        raise InputError(
            f"the mask {mask.name} keeps more samples of some channels than of others, which a file of measurements "
            "cannot hold. Give one mask for all channels, or pass it with the picture to 'reconstruct --mask'."
        )
    return np.ascontiguousarray(masks)
