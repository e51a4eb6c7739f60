"""How the threshold and the steps follow the data. Thresholds and noise are shares of a bright pixel."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from cs_imaging import remarks
from cs_imaging._arrays import Array, inner, namespace, norm, quantile
from cs_imaging.methods.default import noise, starts
from cs_imaging.methods.default.regimes import INCOHERENT, regime_of
from cs_imaging.methods.default.stages import Acceleration
from cs_imaging.methods.default.state import State
from cs_imaging.methods.default.validation import validated_noise
from cs_imaging.problem import Problem

# The wavelet threshold falls geometrically to this floor. Any lower, it would fit the errors of the coil maps.
WAVELET_FLOOR = 1.6e-3
# In quadrature it has this multiple of the noise, which with coils shows in the residual,
WAVELET_NOISE_WEIGHT = 0.28
# and this multiple of the last update, which stays large while aliasing is being removed.
WAVELET_UPDATE_WEIGHT = 0.5
# With coils, the wavelet stage goes on until the update falls to this share of the residual. Clean scans take longer.
STOP_RATIO = 0.4
# With coils, the error of a pixel is residual^p · texture^(1 − p), with this p.
RESIDUAL_EXPONENT = 0.7
# The threshold of patches and denoisers is this multiple of that error, and in quadrature one detector's noise.
PATCH_ERROR_WEIGHT = 0.7
# One detector's error is its texture, up to this. Stronger details are the image itself, as stripes and points are.
MAX_TEXTURE = 0.08
# No threshold is lower, since rounding in single precision would pass for the image.
_LEAST_THRESHOLD = 1e-4
# The texture is measured on about this many pixels or more, which give it to under a percent.
_TEXTURE_PIXELS = 2**16


class Schedule:
    """One run's plan. Making it chooses the regime, starts the state, and looks for one detector's noise.

    Attributes:
        state: The iteration whose residual and update it follows.
        regime: The settings for this kind of measurement.
        frames: Their number, if the image is recovered as a series.
        estimated_noise: The standard deviation of a measurement in the problem's units, if it was found and not stated.
    """

    def __init__(self, state: State) -> None:
        self.state, self.regime = state, regime_of(state)
        self.frames = starts.start(state, self.regime)
        self.estimated_noise: float | None = None
        self._noise_gain = noise.NoiseGain.of(state)
        # An undersampled scan's noise is in its full scan too, and its texture already covers it.
        is_picture = state.problem.real or state.sampled_fraction >= 1
        self._seeks_noise = state.coils == 1 and is_picture and state.problem.noise is None
        if self._seeks_noise and (self.regime.is_low_pass or state.sampled_fraction >= 1):
            self._accept_noise(noise.from_out_of_range_residual(state))

    def find_noise_in_image(self, quick_method: Callable[[Problem], Array]) -> None:
        """If the noise is still unknown, read it from the iterate.

        Dense random patterns spread the texture over every region, so with them that reading is only an upper bound.
        """
        if not self._seeks_noise:
            return
        state, A, is_incoherent = self.state, self.state.problem.A, self.regime is INCOHERENT
        level = noise.from_flat_regions(state, 1 / state.sampled_fraction if is_incoherent else 1)
        if level and is_incoherent and A.pixel_mask is None and not A.sums_channels:
            level = validated_noise(state, level, quick_method)
        self._accept_noise(level)

    def falling_threshold(self, iteration: int, planned: int) -> float:
        """Of the first wavelet stage. It never rises."""
        state, first = self.state, max(self.regime.first_threshold, WAVELET_FLOOR)
        falling = first * (WAVELET_FLOOR / first) ** min(iteration / planned, 1)
        update = state.update if iteration > 2 else 0.0  # The first updates are the image itself.
        from_noise = WAVELET_NOISE_WEIGHT * math.hypot(self._residual(), self._noise_gain.threshold)
        return min(state.sigma, math.hypot(falling, from_noise, WAVELET_UPDATE_WEIGHT * update))

    def has_settled(self, iteration: int, planned: int) -> bool:
        """Whether the first wavelet stage may end. One detector's residual says nothing of that."""
        state = self.state
        return iteration + 1 >= planned and (state.coils == 1 or state.update <= STOP_RATIO * state.residual)

    def wavelet_threshold(self) -> float:
        """The one to end on, if no stronger regulariser follows."""
        return max(WAVELET_NOISE_WEIGHT * math.hypot(self._pixel_error(), self._noise_gain.threshold), _LEAST_THRESHOLD)

    def patch_threshold(self) -> float:
        """The standard deviation of what is left in a pixel that is not image."""
        return math.hypot(PATCH_ERROR_WEIGHT * self._pixel_error(), self._noise_gain.threshold, _LEAST_THRESHOLD)

    def annealing_start(self, last: float) -> float:
        """Where the final stage's threshold starts. Its share of noise does not fall, since the noise stays."""
        from_noise = min(self._noise_gain.threshold, last)
        return math.sqrt(from_noise**2 + self.regime.annealing**2 * (last**2 - from_noise**2))

    def tempered(self, acceleration: Acceleration, threshold: float = 0.0) -> Acceleration:
        """Acceleration restores what was shrunk away, which is wrong where that is noise and nothing is missing.

        Of a `threshold` above that of the noise, only the noise's share counts so.
        """
        gain = self._noise_gain
        kept = 1 - gain.restored * (gain.threshold / threshold if threshold > gain.threshold else 1) ** 2
        return Acceleration(
            length=1 + kept * (acceleration.length - 1),
            momentum=kept * acceleration.momentum,
            onsager=kept * acceleration.onsager * max(1 - self.state.sampled_fraction, 0),
        )

    def _accept_noise(self, level: float | None) -> None:
        self._seeks_noise = level is None
        if level is not None and level > WAVELET_FLOOR:
            self.state.noise, self.estimated_noise = level, level * self.state.measurement_scale
            self._noise_gain = noise.NoiseGain.of(self.state)
            remarks.note(
                f"The noise in a measurement was estimated as {self.estimated_noise:.2g}. If you know it, give --noise."
            )

    def _pixel_error(self) -> float:
        """From the texture: the geometric mean of the root mean square and the median of the finest details."""
        state, xp = self.state, namespace(self.state.x)
        image, skip = state.x[0], max(math.prod(state.x.shape[1:]) // _TEXTURE_PIXELS, 1)
        details = abs(xp.diff(image[..., 1::skip, :] - image[..., :-1:skip, :], axis=-1)).ravel()
        count = len(details)
        texture = math.sqrt(norm(details) / math.sqrt(count) * float(quantile(details, 0.5))) / 2 if count else 0
        if state.coils == 1:
            return min(texture if state.problem.real else math.sqrt(2) * texture, MAX_TEXTURE)
        # On a trajectory a few large singular values shorten the step, and the residual with it.
        return (self._residual() / state.data_gain) ** RESIDUAL_EXPONENT * texture ** (1 - RESIDUAL_EXPONENT)

    def _residual(self) -> float:
        """As it shows in a pixel. That of one detector counts only where its noise is not known."""
        state = self.state
        if state.coils > 1:
            return max(state.residual, state.noise)
        return (
            0.0 if state.noise else state.residual / math.sqrt(state.mean_eigenvalue if state.is_ill_conditioned else 1)
        )


class DriftTest:
    """Whether a stage may end, once it has taken the `planned` iterations.

    An iterate that still converges keeps its direction. One that only jitters with the matches turns back, so that
    two successive displacements have a negative inner product (Pflug, 1983). Each takes `span` iterations.
    """

    def __init__(self, state: State, planned: int, span: int) -> None:
        self.state, self.planned, self.span = state, planned, span
        self.marks: deque[Array] = deque(maxlen=3)

    def __call__(self, iteration: int) -> bool:
        left = self.planned - 1 - iteration
        if left % self.span or left > 2 * self.span:
            return False
        self.marks.append(self.state.x)
        if left > 0 or len(self.marks) < 3:
            return left <= 0
        first, second, third = self.marks
        return inner(second - first, third - second) <= 0


def geometric(iteration: int, first: float, last: float, count: int) -> float:
    """A sequence of `count` thresholds that ends on `last` exactly."""
    return last * (first / last) ** (1 - iteration / (count - 1)) if last > 0 and iteration < count - 1 else last
