"""What a regulariser is, and the two that are made of a user's parts: a denoiser, and a penalty in a transform."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, require_finite
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator
from cs_imaging.operators.rotation import mixed, principal_components
from cs_imaging.penalties.base import Shrinker

# A volume is cut into planes across each of its axes in turn, unless one of them is shorter than this.
_MIN_PLANE_SIDE = 8


class Regulariser(ABC):
    """What is known of images, as a map from a noisy image to a likelier one. It serves as a method.

    Images are real or complex, as (channel, *grid), with bright pixels near 1 and the smooth phase taken out.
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
    def shrink(self, parts: Array, sigma: float) -> Array:
        """`prox` on real values, as (part, channel, *grid)."""

    def adapt(self, image: Array) -> None:
        self._components = principal_components(image) if self.decorrelates else None

    def prox(self, image: Array, sigma: float) -> Array:
        pairs = np.ascontiguousarray(image)[..., None].view(image.real.dtype)
        shrunk = self.shrink(mixed(self._components, np.moveaxis(pairs, -1, 0)), sigma)
        shrunk = mixed(None if self._components is None else self._components.T, shrunk)
        self.iteration += 1
        if len(shrunk) == 1:
            return shrunk[0]
        image = np.empty(image.shape, image.dtype)
        image.real, image.imag = shrunk
        return image


def planes_of(parts: Array, iteration: int) -> Array:
    """A view of (part, channel, *grid) as (part, plane, channel, row, column)."""
    if parts.ndim == 4:
        return parts[:, None]
    thinnest = 2 + int(np.argmin(parts.shape[2:]))
    return np.moveaxis(parts, thinnest if parts.shape[thinnest] < _MIN_PLANE_SIDE else 2 + iteration % 3, 1)


class Denoiser(OnRealParts):
    """Calls `denoise(plane, sigma)` on each real 2-D plane of the image's principal components."""

    def __init__(self, denoise: Callable[[Array, float], Array]) -> None:
        self.denoise = denoise

    def shrink(self, parts: Array, sigma: float) -> Array:
        denoised = np.empty(parts.shape, np.float32)
        sources, targets = planes_of(parts, self.iteration), planes_of(denoised, self.iteration)
        for index in np.ndindex(sources.shape[:3]):
            targets[index] = _checked_like(self.denoise(sources[index].copy(), sigma), sources[index], "the denoiser")
        return denoised


class Penalised(Regulariser):
    """A penalty on the coefficients of a tight frame W: `prox` is Wᴴ prox(Wx), with a step of `sigma`.

    Args:
        penalty: From the frame's groups to the penalty, such as `penalties.GroupNorm`.
        transform: From an image to a frame with WᴴW = I and `groups`, such as `operators.Patches`.
    """

    def __init__(self, penalty: Callable[[Any], Shrinker], transform: Callable[[Array], Operator]) -> None:
        self.penalty, self.transform = penalty, transform

    def adapt(self, image: Array) -> None:
        self._frame = self.transform(image)
        self._shrinker = self.penalty(self._frame.groups)

    def prox(self, image: Array, sigma: float) -> Array:
        return self._frame.adjoint(self._shrinker.prox(self._frame.forward(image), sigma))


class Checked(Regulariser):
    """A user's regulariser in one run: it gets arrays of its own, and what it returns is checked."""

    def __init__(self, regulariser: Regulariser) -> None:
        adapts = type(regulariser).adapt is not Regulariser.adapt
        self.regulariser = copy.copy(regulariser) if adapts else regulariser

    def adapt(self, image: Array) -> None:
        self.regulariser.adapt(image.copy())

    def prox(self, image: Array, sigma: float) -> Array:
        return _checked_like(self.regulariser.prox(image.copy(), sigma), image, "the regulariser")

    def value(self, image: Array) -> float | None:
        return self.regulariser.value(image.copy())


def _checked_like(result: Any, given: Array, source: str) -> Array:
    """What a user's function returned, in the type of what it was given. A real result will do for a complex image."""
    array = np.asarray(result)
    if array.shape != given.shape or not np.can_cast(array.dtype, given.dtype, "same_kind"):
        raise InputError(
            f"{source} was given {shape_text(given.shape)} of {given.dtype}, and returned {shape_text(array.shape)} "
            f"of {array.dtype}. It must return an array of the same shape and kind."
        )
    require_finite(array, f"the result of {source}")
    return array.astype(given.dtype, copy=False)
