"""`fit`: load the series, reconstruct it in the subspace of its signal model, and fit each pixel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import Array, device_of, divided, norm, on_device, to_numpy
from cs_imaging.assembly.options import checked
from cs_imaging.data import Image, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.imaging.mapping.background import holds_signal, image_noise, noise_floor
from cs_imaging.imaging.mapping.series import load_series
from cs_imaging.imaging.mapping.signal_models import MODELS, SignalModel
from cs_imaging.imaging.mapping.unwrapping import rough_field
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.denoising import check_noise_options, denoised, pixel_noise
from cs_imaging.imaging.pipeline import reconstruct

# The subspace holds the fitted signals' components down to this fraction of the first, or this multiple of the noise.
_MIN_COMPONENT, _MIN_COMPONENT_SNR = 0.007, 1.2
# One coil's samples can be fitted exactly in a subspace, which amplifies their noise. This fraction of it is stated, to
# prevent that. All of it would smooth as denoising does.
_STATED_NOISE = 0.5
# The phase turns if the imaginary part of the signals' covariance has this fraction of its norm, about 0.1 rad.
_MAX_TURNING = 0.05
# An undersampled scan keeps its noise if that moves the median pixel by under this fraction of T1 or T2, or this many
# Hz. From this multiple of that tolerance on, it keeps none.
_RELATIVE_TOLERANCE, _FIELD_TOLERANCE = 0.018, 1.0
_INTOLERABLE = 1.4
# Statistics come from about this many pixels, and pixels are fitted this many at a time, which bounds the memory.
_PIXELS = 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Image):
    """What `fit` returns: the `image` of a `quantity` in its `unit`, with its `axes`, `geometry` and `notes`.

    Attributes:
        times: The TE or TI of each image that was fitted, in ms.
    """

    times: tuple[float, ...] = field(repr=False)

    def record(self) -> dict[str, Any]:
        """What `--json` prints. The median is over the pixels that hold signal."""
        values = to_numpy(self.image[self.image != 0])
        facts = {"median": float(np.median(values)) if values.size else None, "shape": self.image.shape}
        return facts | {
            name: getattr(self, name) for name in ("quantity", "unit", "times", "axes", "notes", "warnings")
        }


def fit(
    data: Any,
    model: str,
    *,
    times: ArrayLike | None = None,
    noise: float | None = None,
    denoise: bool = False,
    device: Any = None,
    progress: bool = False,
    **options: Any,
) -> Map:
    """Map T1 or T2 in ms, or the field in Hz. The map is 0 where there is only noise.

    Args:
        data: K-space as for `reconstruct`, which may be undersampled, or images: a file, an array or a result.
        model: "t1" from inversion recovery; "t2" from echoes, which is T2* if they are gradient echoes; or "field",
            from a phase of −2π·field·TE plus a constant.
        times: Each contrast's TI or TE, in ms. Default: the file's.
        noise: The standard deviation of one sample, or of one pixel of the images. Default: estimated.
        denoise: Remove all the noise first. Default: only of an undersampled scan, and only if the noise moves the
            median pixel by more than 1.8%, or 1 Hz.
        device: A PyTorch device to reconstruct on. Default: that of `data`, if it is a tensor. The fit runs on the CPU.
        progress: Show a progress bar on standard error.
        **options: Those of `load`: `axes`, `mask`, `maps` and the rest.
    """
    if (signal_model := MODELS.get(str(model).lower().removesuffix("*"))) is None:
        raise unknown_name("model", str(model), MODELS)
    check_noise_options(noise, denoise)
    with remarks.collected() as said:
        source, times = load_series(data, signal_model, times, checked(**options))
        if isinstance(source, Scan):
            middle = Acquisition.of(source if noise is None else replace(source, noise=noise), len(source.slabs) // 2)
            noise, is_undersampled = pixel_noise(middle), not middle.is_fully_sampled
            run = partial(reconstruct, combine="linear", device=device or device_of(data), progress=progress)
            series = _reconstructed(source, middle, signal_model, times, noise, run)
        else:
            series, is_undersampled = source, False
        values = _mapped(_stack(series, times), signal_model, times, noise, denoise, is_undersampled)
        if not values.any():
            remarks.warn("No pixel stands out from the noise, so the map is empty. Check the input, or give --noise.")
    remarks.warn(*(warnings := list(dict.fromkeys([*series.warnings, *said.warnings]))))

    frames = len(values) if len(values) > 1 else None
    axes = tuple(dict.fromkeys("time" if name == "contrast" else name for name in series.axes))
    axes = tuple(name for name in axes if name != "time" or frames)
    return Map(
        image=on_device(arrange(values, ("time", "slice", "z", "y", "x"), axes), device_of(data)),
        axes=axes,
        geometry=series.geometry,
        frames=frames,
        time_step=series.time_step if frames else None,
        protocol=replace(series.protocol, echo_times=(), inversion_times=()),
        unit=signal_model.unit,
        quantity=signal_model.quantity,
        times=tuple(times.tolist()),
        notes=tuple(dict.fromkeys([*series.notes, *said.notes])),
        warnings=warnings,
    )


def _stack(series: Image, times: Array) -> Array:
    """As (time of the model, frame, slice, z, y, x)."""
    values = arrange(to_numpy(series.image), series.axes, IMAGE_AXES)
    return values.reshape(len(values), -1, len(times), *values.shape[2:]).swapaxes(0, 2)


def _some_signals(images: Array, inside: Array) -> Array:
    return images[:, inside][:, :: max(np.count_nonzero(inside) // _PIXELS, 1)].T


def _reconstructed(
    scan: Scan, middle: Acquisition, model: SignalModel, times: Array, noise: float, run: Callable[..., Image]
) -> Image:
    """A first reconstruction shows which of the model's signals occur, and a second is confined to their span.

    A subspace for every field and decay of gradient echoes would have no fewer dimensions than there are echoes.
    """
    first = run(scan)
    images = _stack(first, times).astype(complex)
    if middle.is_fully_sampled or scan.basis is not None or not (inside := holds_signal(images, noise)).any():
        return first
    centre = (slice(n // 2 - 1, n // 2 + 2) for n in middle.grid)
    is_reliable = middle.mask is None or bool(middle.mask[:, *centre].all())
    basis = _basis(_some_signals(images, inside), model, times, noise, is_reliable)
    if basis.shape[1] >= len(times):
        return first
    remarks.note(f"The series was reconstructed in a subspace of {basis.shape[1]} of the model's curves.")
    second = run(replace(scan, basis=np.kron(np.eye(images.shape[1]), basis)), noise=_STATED_NOISE * noise)
    # Where the two differ by no more than the noise, their mean is better than either.
    difference = norm(_stack(second, times)[:, inside] - images[:, inside]) / math.sqrt(len(times) * inside.sum())
    weight = min(noise / (difference or 1), 1) ** 2 / 2
    return replace(second, image=second.image + weight * (first.image - second.image))


def _basis(signals: Array, model: SignalModel, times: Array, noise: float, is_reliable: bool) -> Array:
    """(time, k): the principal components of the model's fits to a first reconstruction's signals.

    Those are reliable if every contrast has the centre of k-space. Otherwise they only show whether the phase turns,
    and if it does not, the model's whole dictionary takes their place.
    """
    from scipy.fft import dct

    fitted = model.fit(signals, times, noise if is_reliable else math.inf).signals
    gram = fitted.T @ fitted.conj() / len(fitted)
    if not is_reliable and norm(gram.imag) < _MAX_TURNING * norm(gram):
        curves, noise = model.dictionary(times), 0
        gram = curves.T @ curves
    curves, energies, _ = np.linalg.svd(gram)
    # One more component serves the tissues that are too rare to show in the singular values.
    rank = 1 + np.count_nonzero(energies > max(_MIN_COMPONENT**2 * energies[0], (_MIN_COMPONENT_SNR * noise) ** 2))
    # The DCT gives each coefficient a share of the first curve, so none changes sign from one tissue to the next.
    return dct(curves[:, :rank], 3, norm="ortho")


def _mapped(
    images: Array, model: SignalModel, times: Array, noise: float | None, denoise: bool, is_undersampled: bool
) -> Array:
    """The map as (frame, slice, z, y, x), of a `_stack`."""
    if model.is_phase and not np.iscomplexobj(images):
        raise InputError("the field is in the phase, which these images lack. Give k-space or complex images.")
    scale = norm(images) / math.sqrt(images.size) or 1.0
    images = divided(images, scale)
    noise = image_noise(images) if noise is None else noise / scale
    floor = noise_floor(images, noise)
    insides, values = holds_signal(images, noise, floor), np.zeros(images.shape[1:], np.float32)

    for index in np.ndindex(images.shape[1:3]):
        if not (inside := insides[index]).any():
            continue
        slab = images[:, *index]
        if denoise or is_undersampled:
            smooth = denoised(slab, noise)
            kept = 0 if denoise else _tolerable_noise(slab, smooth, inside, model, times, noise)
            slab = smooth + kept * (slab - smooth)
            if kept < 1 and not denoise:
                remarks.note("The series is noisy, so it was denoised before the fit. That dims faint lesions.")
        if floor:
            slab = np.sqrt(np.maximum(slab**2 - floor**2, 0))
        offset = rough_field(slab, times, inside) if model.is_phase else 0
        signals = slab[:, inside].T
        if model.is_phase:  # The fit finds what remains of the field, which is too little to wrap.
            signals = signals * np.exp(2j * np.pi * np.outer(offset, times / 1000))
        chunks = np.array_split(signals, 1 + np.count_nonzero(inside) // _PIXELS)
        values[index][inside] = offset + np.concatenate([model.fit(chunk, times, noise).parameter for chunk in chunks])
    return values


def _tolerable_noise(
    noisy: Array, smooth: Array, inside: Array, model: SignalModel, times: Array, noise: float
) -> float:
    """The fraction of the noise that may stay. Denoising dims faint lesions, so no more is removed than need be."""
    rough, fine = (model.fit(_some_signals(each, inside), times, noise).parameter for each in (noisy, smooth))
    tolerance = _FIELD_TOLERANCE if model.is_phase else _RELATIVE_TOLERANCE * fine
    return float(np.interp(np.median(np.abs(rough - fine) / tolerance), (1, _INTOLERABLE), (1, 0)))
