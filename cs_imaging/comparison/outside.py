"""Images from outside: another program's file, or what a user's function returns."""

import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeGuard

import numpy as np

from cs_imaging._arrays import Array, as_floating, norm, require_finite
from cs_imaging.assembly.arrays import image as arrays
from cs_imaging.comparison.truths import in_layout_of
from cs_imaging.data import Image, Measurements, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError, shape_text
from cs_imaging.imaging.description import output_shape
from cs_imaging.imaging.mri.volumes import resized
from cs_imaging.io import formats
from cs_imaging.io.references import choose, split_reference

# A user's own reconstruction of one slice: function(kspace, mask) gives the image.
Function = Callable[[Array, Array], Any]

NEEDS_KSPACE = "a function takes Cartesian k-space, and these measurements are not. Give its image as a --result."
# An image is taken to be wrongly oriented if flipping or transposing it multiplies its error by less than this.
_REORIENTED_ERROR = 0.7


def is_function(method: Any) -> TypeGuard[Function]:
    return callable(method) and not isinstance(method, type) and not hasattr(method, "prox")


def image_from(function: Function, data: Scan | Measurements) -> Array:
    """What `function(kspace, mask)` makes of each slice, as (slice, contrast, z, y, x). It is given copies."""
    images = []
    for kspace, mask in _cartesian_slices(data):
        image, shape = as_floating(function(kspace.copy(), mask[:, None].copy()), "its image"), mask.shape
        if image.squeeze().shape != mask.squeeze().shape:
            raise InputError(f"it returned {shape_text(image.shape)}. Return (contrast, *grid): {shape_text(shape)}.")
        require_finite(image, "its image")
        images.append(resized(image.reshape(shape), data) if isinstance(data, Scan) else image.reshape(shape))
    stack = np.stack(images) if len(data.grid) == 3 else np.stack(images)[:, :, None]
    return stack.real if isinstance(data, Measurements) and data.real else stack


def _cartesian_slices(data: Scan | Measurements) -> Iterator[tuple[Array, Array]]:
    """Centred k-space as (contrast, coil, *grid), and its mask as (contrast, *grid)."""
    if isinstance(data, Scan) and data.cartesian:
        yield from ((slab.samples, np.asarray(slab.mask)) for slab in data.slabs)
    elif isinstance(data, Measurements) and data.kind == "fourier" and data.mask is not None:
        kspace = np.zeros(data.mask.shape, data.values.dtype)
        kspace[data.mask] = data.values.ravel()
        yield kspace[:, None], data.mask
    else:
        raise InputError(NEEDS_KSPACE)


def read_image(result: Any, data: Scan | Measurements, what: str) -> Array:
    """As (slice, contrast, z, y, x). Whatever its values look like, it is never taken for k-space."""
    content = opened(result, what)
    if isinstance(content, Stored):
        wanted = {name: length for name, length in zip(data.axes, output_shape(data), strict=True) if length > 1}
        fits = [length for length in content.shape if length > 1] == list(wanted.values())
        content = arrays.read(content, tuple(wanted) if fits and not content.axes else None)
    pixels = arrange(in_layout_of(data, content, what), data.axes, IMAGE_AXES)
    # BART stores a magnitude as complex numbers too.
    return pixels.real if not pixels.imag.any() else pixels


def opened(result: Any, what: str) -> Image | Stored:
    """An image, an array, a file or `FILE:NAME`."""
    if not isinstance(result, str | os.PathLike):
        return result if isinstance(result, Image) else in_memory(result, what)
    path, name = split_reference(result)
    content = formats.read(path, {"variable": name} if name else {})[1]
    if isinstance(content, dict):
        return choose(content, path, name, "source")
    if not isinstance(content, Image):
        raise InputError(f"{path} holds measurements, not an image. Give the image that the other program made.")
    return content


def orientation_warnings(truth: Array, estimate: Array) -> list[str]:
    """Programs differ in which way rows and columns run, and the score would blame their reconstruction for it."""
    truth, estimate = np.abs(truth), np.abs(estimate)

    def misfit(image: Array) -> float:
        return norm(truth / (norm(truth) or 1) - image / (norm(image) or 1))

    turned = {}
    swaps = (False, True) if truth.shape[-1] == truth.shape[-2] else (False,)
    for swap, down, across in itertools.product(swaps, (False, True), (False, True)):
        words = ["transposed"] * swap + ["upside down"] * down + ["mirrored"] * across
        image = (estimate.swapaxes(-1, -2) if swap else estimate)[..., :: -1 if down else 1, :: -1 if across else 1]
        turned[" and ".join(words)] = misfit(image)
    best = min(turned, key=turned.__getitem__)
    if turned[best] >= _REORIENTED_ERROR * turned[""]:
        return []
    return [f"The image fits the truth far better {best}, but is scored as it is. Turn it, and compare again."]
