"""What a regulariser is, and the two that are made of a user's parts: a denoiser, and a penalty in a transform."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import (
    Array,
    cast,
    contiguous,
    copied,
    floating_type,
    is_tensor,
    namespace,
    norm,
    on_device_of,
    require_finite,
    to_numpy,
)
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator
from cs_imaging.operators.rotation import mixed, principal_components
from cs_imaging.penalties.base import Shrinker

# A volume is cut into planes across each of its axes in turn, unless one of them is shorter than this.
_MIN_PLANE_SIDE = 8


class Regulariser(ABC):
    """What is known of images, as a map from a noisy image to a likelier one. It serves as a method.

    Images are real or complex, as (channel, *grid), with bright pixels near 1 and the smooth phase taken out.
    If the run is on a PyTorch device, they are tensors there.
    Slices run in parallel threads, so each gets a shallow copy of a regulariser that overrides `adapt`.
    """

    @abstractmethod
    def prox(self, image: Array, sigma: float) -> Array:
        """The image without noise and aliasing of standard deviation `sigma`, in the same shape."""

    def adapt(self, image: Array) -> None:  # noqa: B027
        """Fit to the image so far. It is called before the first `prox`, and again whenever the phase is estimated."""

    def value(self, image: Array) -> float | None:
        """How unlikely the image is, for the history."""
        return None


class OnRealParts(Regulariser):
    """A regulariser of the real and imaginary parts of the channels' principal components.

    Nearly all of an image is then in the first real part. One object serves one run, since it counts its calls.

    Attributes:
        decorrelates: False leaves the channels as they are, as the frames of a series must be.
        iteration: The number of earlier calls, by which shifts, wavelets and planes take turns.
    """

    decorrelates = True
    iteration = 0
    _components: Array | None = None

    @abstractmethod
    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        """Write `prox` of real values, as (part, channel, *grid), into `shrunk`."""

    def adapt(self, image: Array) -> None:
        self._components = principal_components(image) if self.decorrelates else None

    def prox(self, image: Array, sigma: float) -> Array:
        result = namespace(image).empty_like(image := contiguous(image))
        self.shrink(mixed(self._components, _parts(image)), sigma, shrunk := _parts(result))
        if self._components is not None:
            shrunk[...] = mixed(self._components.T, shrunk)
        self.iteration += 1
        return result


def _parts(image: Array) -> Array:
    """A view of a contiguous image as (part, …): the real part, and the imaginary one if it is complex."""
    return namespace(image).permute_dims(image[..., None].view(image.real.dtype), (image.ndim, *range(image.ndim)))


def planes_of(parts: Array, iteration: int) -> Array:
    """A view of (part, channel, *grid) as (part, plane, channel, row, column)."""
    if parts.ndim == 4:
        return parts[:, None]
    thinnest = 2 + int(np.argmin(parts.shape[2:]))
    across = thinnest if parts.shape[thinnest] < _MIN_PLANE_SIDE else 2 + iteration % 3
    return namespace(parts).moveaxis(parts, across, 1)


class Denoiser(OnRealParts):
    """Calls `denoise(plane, sigma)` on each real 2-D plane of the image's principal components."""

    def __init__(self, denoise: Callable[[Array, float], Array]) -> None:
        self.denoise = denoise

    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        sources, targets = planes_of(parts, self.iteration), planes_of(shrunk, self.iteration)
        for index in np.ndindex(sources.shape[:3]):
            targets[index] = _checked_like(self.denoise(copied(sources[index]), sigma), sources[index], "the denoiser")


class Penalised(Regulariser):
    """A penalty on the coefficients of a tight frame W: `prox` is Wᴴ prox(Wx), with a step of `sigma`.

    Args:
        penalty: From the frame's groups to the penalty, such as `penalties.GroupNorm`.
        transform: From an image to a frame with WᴴW = I and `groups`, such as `operators.Patches`.
    """

    def __init__(self, penalty: Callable[[Any], Shrinker], transform: Callable[[Array], Operator]) -> None:
        self.penalty, self.transform = penalty, transform

    def adapt(self, image: Array) -> None:
        if is_tensor(image):
            remarks.note("Penalties do not run on a device, so each iteration copied the image to NumPy.")
        self._frame = self.transform(to_numpy(image))
        self._shrinker = self.penalty(self._frame.groups)

    def prox(self, image: Array, sigma: float) -> Array:
        return self._frame.adjoint(self._shrinker.prox(self._frame.forward(to_numpy(image)), sigma))


class Checked(Regulariser):
    """A user's regulariser in one run: it gets arrays of its own, and what it returns is checked."""

    def __init__(self, regulariser: Regulariser) -> None:
        adapts = type(regulariser).adapt is not Regulariser.adapt
        self.regulariser = copy.copy(regulariser) if adapts else regulariser

    def adapt(self, image: Array) -> None:
        self.regulariser.adapt(copied(image))

    def prox(self, image: Array, sigma: float) -> Array:
        return _checked_like(self.regulariser.prox(copied(image), sigma), image, "the regulariser")

    def value(self, image: Array) -> float | None:
        return self.regulariser.value(copied(image))


def _checked_like(result: Any, given: Array, source: str) -> Array:
    """What a user's function returned, in the type of what it was given. A real result will do for a complex image."""
    array, dtype = result.detach() if is_tensor(result) else np.asarray(result), floating_type(given.dtype)
    returned = floating_type(array.dtype) if is_tensor(array) else array.dtype
    if array.shape != given.shape or not np.can_cast(returned, dtype, "same_kind"):
        raise InputError(
            f"{source} was given {shape_text(given.shape)} of {given.dtype}, and returned {shape_text(array.shape)} "
            f"of {array.dtype}. It must return an array of the same shape and kind."
        )
    array = cast(on_device_of(array, given) if is_tensor(given) else to_numpy(array), dtype)
    if not math.isfinite(norm(array)):
        require_finite(to_numpy(array), f"the result of {source}")
    return array
