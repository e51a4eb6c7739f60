"""A rough image and its noise, from which `tv`, `locally-low-rank` and the fixed frames take their start and weight.

It shares nothing with the default method, so that tuning the default does not move what it is compared with.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.groups import Groups
from cs_imaging.operators import FiniteDifferences, Operator, UndecimatedWavelet
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.least_squares import conjugate_gradients

# TV fills the gaps first, with these weights, as fractions of a bright pixel.
_TV_WEIGHTS = np.geomspace(0.1, 0.01, 16)
# A series starts instead from least squares with this weight on the squared change between frames: view sharing.
_TEMPORAL_SMOOTHNESS = 0.05
_TEMPORAL_ITERATIONS = 30
# Wavelets then restore the detail, at a threshold of hypot(one of these · a bright pixel, _NOISE_MULTIPLE · noise).
# The noise is measured again for each row.
_WAVELET_THRESHOLDS = np.geomspace(0.03, 0.002, 24).reshape(3, -1)
_NOISE_MULTIPLE = 0.7
_MOMENTUM = 0.8
# A picture is mirrored by this many pixels, so that the wavelets do not join its opposite edges.
_MARGIN = 6
# A data consistency step is (1 + d)·(AᴴA + d·gain)⁻¹Aᴴr for this d, by a few steps of conjugate gradients. One large
# eigenvalue, as of 0/1 patterns, then does not shorten it.
_DAMPING = 0.3
_CG_STEPS = 3
# Noise is read in tiles of this side, at this quantile of their detail energy: in the flatter parts of the image.
_TILE = 6
_FLAT_QUANTILE = 0.15
# What the flat parts of a photograph hold anyway, as a fraction of a bright pixel. It is not counted as noise.
_GRAIN = 0.011
# The residual of a data consistency step bounds the noise, if that step leaves this fraction of white noise's energy.
_LEAST_LEFT = 0.2
# What is to be shrunk off a pixel is hypot(_NOISE_WEIGHT · its noise, _TEXTURE_WEIGHT · the image's texture).
_NOISE_WEIGHT = 1.3
_TEXTURE_WEIGHT = 0.2


@dataclass(frozen=True, eq=False)
class ImagePilot:
    """A rough reconstruction.

    Attributes:
        image: In the problem's shape and units.
        noise: The size of what should be shrunk off a pixel after a gradient step of the safe length.
    """

    image: Array
    noise: float


@once
def image_pilot(problem: Problem) -> ImagePilot:
    """Fill the gaps by TV or by view sharing, and then iterate a wavelet threshold that follows the noise."""
    if not problem.back_projection.any():
        return ImagePilot(np.zeros(problem.shape, problem.dtype), 0.0)
    data, wavelets = _DataConsistency(problem), itertools.cycle(("haar", "db2"))
    x = _view_shared(problem) if (problem.layout.frames or 1) > 1 else _filled_by_tv(problem, data)
    for falling in data.bright * _WAVELET_THRESHOLDS:
        thresholds = np.hypot(falling, _NOISE_MULTIPLE * data.noise_in_pixel(x)).tolist()
        x = data.iterate(x, (partial(_garrote, problem, next(wavelets), threshold) for threshold in thresholds))
    return ImagePilot(x, data.noise_in_pixel(x) * data.gain)


def differences(problem: Problem, time_weight: float = 1.0) -> tuple[Operator, Groups]:
    """The image's finite differences in space and time, and their groups: all directions and channels of a pixel."""
    layout = problem.layout
    axes, channels = layout.positions("time", "z", "y", "x"), layout.positions("contrast")
    K = FiniteDifferences(problem.shape, axes, [time_weight if layout.axes[axis] == "time" else 1 for axis in axes])
    block = [length if axis in channels else 1 for axis, length in enumerate(problem.shape)]
    return K, Groups.blocks(K.out_shape, (len(axes), *block))


class _DataConsistency:
    """The step towards the data, and what it does to noise.

    Attributes:
        gain: The mean non-zero eigenvalue of AᴴA, over the largest.
        first: The step from zero.
        bright: A bright pixel of that image.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, y, rng = problem, problem.y, np.random.default_rng(0)
        signs = rng.choice([-1.0, 1.0], problem.shape)
        signs = problem.cast(signs - signs.mean())  # an offset common to all patterns would hold most of the trace
        self.gain = min(inner(signs, problem.normal(signs)) * problem.step / min(problem.A.shape), 1.0) or 1.0
        self.first = self._correction(problem.back_projection)
        self.bright = float(np.percentile(np.abs(self.first), 99)) or float(np.abs(self.first).max())
        real, imaginary = rng.standard_normal((2, *y.shape))
        white = ((real + 1j * imaginary) / math.sqrt(2) if np.iscomplexobj(y) else real).astype(y.dtype)
        passed = self._correction(problem.adjoint(white))
        self._white_tiles = _detail_energy(problem.layout.view(passed))
        self._white_left = norm(problem.A.forward(passed) - white)

    def step(self, image: Array) -> Array:
        return image - self._correction(self.problem.gradient(image))

    def iterate(self, x: Array, denoisers: Iterable[Callable[[Array], Array]]) -> Array:
        """Alternate data consistency with each denoiser in turn, with momentum."""
        ahead = x
        for denoise in denoisers:
            previous, x = x, denoise(self.step(ahead))
            ahead = x + _MOMENTUM * (x - previous)
        return x

    def noise_in_pixel(self, x: Array) -> float:
        """What should be shrunk off a pixel after a step from `x`."""
        problem = self.problem
        noise = self._measurement_noise(self.step(x)) if problem.noise is None else problem.noise
        in_pixel = noise * math.sqrt(problem.step / self.gain)
        return math.hypot(_NOISE_WEIGHT * in_pixel, _TEXTURE_WEIGHT * _texture(problem.layout.view(x)[0]))

    def _correction(self, descent: Array) -> Array:
        def damped(image: Array) -> Array:
            return self.problem.step * self.problem.normal(image) + _DAMPING * self.gain * image

        return conjugate_gradients(damped, (1 + _DAMPING) * self.problem.step * descent, tol=1e-2, max_iter=_CG_STEPS)

    def _measurement_noise(self, image: Array) -> float:
        """The lesser of two upper bounds: what the image's flat parts show, and what no image can fit."""
        problem, white = self.problem, self._white_tiles
        is_measured = white > white.mean() / 4 if white.size else white > 0  # not so in a hole, or outside the maps
        seen = 0.0
        if is_measured.any():
            tiles = _detail_energy(problem.layout.view(image))
            seen = float(
                np.quantile(tiles[is_measured], _FLAT_QUANTILE) / np.quantile(white[is_measured], _FLAT_QUANTILE)
            )
        grain = _GRAIN * self.bright * math.sqrt(self.gain / problem.step) if problem.real else 0.0
        noise = math.sqrt(max(seen - grain**2, 0))
        if self._white_left**2 < _LEAST_LEFT * problem.y.size:
            return noise
        return min(noise, norm(problem.A.forward(image) - problem.y) / self._white_left)


def _view_shared(problem: Problem) -> Array:
    D = FiniteDifferences(problem.shape, problem.layout.positions("time"))

    def normal(x: Array) -> Array:
        return problem.normal(x) + _TEMPORAL_SMOOTHNESS / problem.step * D.normal(x)

    return conjugate_gradients(normal, problem.back_projection, max_iter=_TEMPORAL_ITERATIONS)


def _filled_by_tv(problem: Problem, data: _DataConsistency) -> Array:
    K, groups = differences(problem)
    dual, dual_step = np.zeros_like(K.forward(data.first)), 1 / (K.norm() ** 2 or 1)

    def denoise(weight: float, image: Array) -> Array:
        """Two steps of projected gradient on the dual (Chambolle, 2005), which go on from the last call's."""
        nonlocal dual
        for _ in range(2):
            dual = dual + dual_step * K.forward(image - K.adjoint(dual))
            dual = groups.scale(dual, weight / np.maximum(groups.norms(dual), weight))
        return image - K.adjoint(dual)

    return data.iterate(data.first, (partial(denoise, data.bright * weight) for weight in _TV_WEIGHTS.tolist()))


def _garrote(problem: Problem, wavelet: str, threshold: float, x: Array) -> Array:
    """Multiply the details of two undecimated levels by max(0, 1 − t²/e), for their mean energy e over orientations."""
    image, margin = problem.layout.view(x), _MARGIN * problem.real
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(margin, margin)] * 2, "symmetric")
    W = UndecimatedWavelet(padded.shape, wavelet, 2, (padded.ndim - 2, padded.ndim - 1))
    coefficients = W.forward(padded)
    for bands, t in (coefficients[4:], threshold / 2), (coefficients[1:4], threshold / 4):
        bands *= 1 - 1 / np.maximum(np.mean(np.abs(bands / t) ** 2, axis=0), 1)
    rows, columns = image.shape[-2:]
    return problem.layout.restored(W.adjoint(coefficients)[..., margin : margin + rows, margin : margin + columns])


def _texture(image: Array) -> float:
    """The geometric mean of the root mean square and the median of the finest diagonal details."""
    details = np.abs(np.diff(np.diff(image, axis=-1), axis=-2)) / 2
    return math.sqrt(norm(details) / math.sqrt(details.size) * float(np.median(details))) if details.size else 0.0


def _detail_energy(image: Array) -> Array:
    """For each tile, the mean square of the second differences along both axes."""
    details = np.abs(np.diff(np.diff(image, 2, axis=-1), 2, axis=-2)).astype(float) ** 2
    rows, columns = (length // _TILE for length in details.shape[-2:])
    tiles = details[..., : rows * _TILE, : columns * _TILE].reshape(*details.shape[:-2], rows, _TILE, columns, _TILE)
    return np.asarray(tiles.mean((-3, -1)))
