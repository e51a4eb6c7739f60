"""Off-resonance during the readout, by time segmentation (Sutton, Noll and Fessler, 2003)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import Array, Constant, Shape, as_operand, finite_copy, floating_type, squared_modulus
from cs_imaging.errors import InputError, shape_text
from cs_imaging.operators.base import Operator, lazy
from cs_imaging.operators.sense import Sense

# The fit is made on Chebyshev nodes, in intervals across which the phase f·t changes by this number of cycles.
_CYCLES_PER_INTERVAL = 2
# With n nodes in each, it holds between the nodes to 2·(π/2)ⁿ/n!, which is about 10⁻⁸.
_NODES_PER_INTERVAL = 14
_MIN_TOLERANCE = 1e-7
# Each cycle of (the field's range) × (the times' range) takes a segment. With more, the units are surely wrong.
_MAX_CYCLES = 300


class OffResonance(Operator):
    """An encoding in an inhomogeneous B0 field f: in a sample taken at time t, each pixel carries exp(−2πi·f·t).

    That factor is fitted by Σ_l b_l(t)·exp(−2πi·f·τ_l), so the encoding is applied once for each segment time τ_l.
    In single precision, AᴴA of a 2-D Fourier encoding is one convolution for each segment of a second such fit
    (Fessler et al., 2005).

    Args:
        encoding: Any operator on images, with or without coils.
        field: f in Hz, on the image's grid. It is broadcast to the encoding's input.
        times: t in seconds. It is broadcast to the encoding's output.
        tolerance: The largest error of the fitted factor, in any pixel and sample. It sets the number of `segments`.

    >>> from cs_imaging.operators import Matrix
    >>> OffResonance(Matrix([[1, 1]]), field=[0, 250], times=[0.001])([2, 3]).round(6)
    array([2.-3.j])
    """

    uses_array_api = True

    def __init__(self, encoding: Operator, field: ArrayLike, times: ArrayLike, *, tolerance: float = 1e-3) -> None:
        self.encoding, self.in_shape, self.out_shape = encoding, tuple(encoding.in_shape), tuple(encoding.out_shape)
        self.field = _real_and_broadcastable(field, self.in_shape, "the field map")
        self.times = _real_and_broadcastable(times, self.out_shape, "the sample times")
        if not _MIN_TOLERANCE <= tolerance < 1:
            raise InputError(f"a tolerance of {tolerance} cannot be used. Give one from {_MIN_TOLERANCE} to below 1.")
        self.tolerance, self._bandwidth, self._duration = tolerance, np.ptp(self.field), np.ptp(self.times)
        if self._bandwidth * self._duration > _MAX_CYCLES:
            spans = f"the field map spans {self._bandwidth:.4g} Hz and the sample times span {self._duration:.4g} s"
            raise InputError(f"{spans}, which is too much to model. Check that they are in Hz and in seconds.")
        segment_times, interpolators = _segmentation(self.field, self.times, tolerance)
        self.segments = len(segment_times)
        self._phases, self._interpolators = Constant(_phase(segment_times, self.field)), Constant(interpolators)
        self.detector_count, self.sample_weights = encoding.detector_count, encoding.sample_weights
        self.is_local, self.sums_channels = encoding.is_local, encoding.sums_channels
        self.pixel_mask, self.transfer_axes = encoding.pixel_mask, encoding.transfer_axes
        self._is_one_coil = encoding._is_one_coil
        if self._bandwidth * self._duration == 0:  # a phase on the image and one on the samples
            self.is_isometry, self.is_coisometry = encoding.is_isometry, encoding.is_coisometry

    def forward(self, x: Array) -> Array:
        segments = zip(self._phases.like(x), self._interpolators.like(x), strict=True)
        terms = (interpolator * self.encoding.forward(phase * x) for phase, interpolator in segments)
        return sum(terms, next(terms))

    def adjoint(self, y: Array) -> Array:
        y = as_operand(y)
        segments = zip(self._phases.like(y), self._interpolators.like(y), strict=True)
        terms = (phase.conj() * self.encoding.adjoint(interpolator.conj() * y) for phase, interpolator in segments)
        return sum(terms, next(terms))

    def normal(self, x: Array) -> Array:
        if floating_type(x.dtype) == np.complex64 and self._as_sense is not None:
            return self._as_sense.normal(x)
        return super().normal(x)

    def norm(self) -> float:
        return self.encoding.norm() if self._bandwidth * self._duration == 0 else self._estimated_norm

    def known_column_norms(self) -> Array | None:
        return self.encoding.known_column_norms()

    @cached_property
    def _estimated_norm(self) -> float:
        return self._lanczos_norm(np.complex64)

    @lazy
    def segmented_normal(self) -> tuple[Array, Array] | None:
        """AᴴA depends on differences of the field. They lie evenly about zero, so their interpolators are real."""
        has_outliers = self._bandwidth * self._duration > self.segments  # the differences would take far more segments
        if has_outliers or self.field.ndim != 2 or self.encoding.weighted_transfer_function(np.ones(())) is None:
            return None
        differences = np.linspace(-self._bandwidth, self._bandwidth, _NODES_PER_INTERVAL * 2 * _MAX_CYCLES)
        segment_times, interpolators = _segmentation(differences, self.times, self.tolerance)
        transfer_functions = np.array([self.encoding.weighted_transfer_function(own.real) for own in interpolators])
        return _phase(segment_times, self.field).astype(np.complex64), transfer_functions

    @cached_property
    def _as_sense(self) -> Sense | None:
        """The same AᴴA with the coils outside, where it is one fused kernel. Coil maps commute with the field."""
        coils, times = self.encoding, np.broadcast_to(self.times, self.out_shape)
        if isinstance(coils, Sense) and self.field.ndim == 2 and (times == times[0]).all():
            sampling = OffResonance(coils.sampling, self.field, times[0], tolerance=self.tolerance)
            return Sense(sampling, coils.maps, sets=len(coils.in_shape) > len(sampling.in_shape))
        if self.transfer_axes != (-2, -1) or self.segmented_normal is None:
            return None
        return Sense(self, np.ones((1, *self.in_shape[-2:]), np.complex64), sets=False)


def _phase(first: Array, second: Array) -> Array:
    """exp(−2πi·f·t) for each pair of a frequency and a time, given in either order."""
    return np.exp(-2j * np.pi * np.multiply.outer(first, second))


def _segmentation(field: Array, times: Array, tolerance: float) -> tuple[Array, Array]:
    """The segment times τ, and the least-squares interpolators b as (segment, *times).

    Each new segment lies at the time that those before it fit worst, as in a QR decomposition with pivoting.
    """
    frequencies, candidates = _nodes(field, np.ptp(times)), _nodes(times, np.ptp(field))
    residual, chosen = _phase(candidates, frequencies), []
    while (errors := squared_modulus(residual)).max() > tolerance**2:
        chosen.append(worst := errors.sum(axis=1).argmax())
        direction = residual[worst] / np.linalg.norm(residual[worst])
        residual -= np.outer(residual @ direction.conj(), direction)
    distinct, indices = np.unique(times, return_inverse=True)
    interpolators = np.linalg.pinv(_phase(frequencies, candidates[chosen])) @ _phase(frequencies, distinct)
    return candidates[chosen], interpolators.take(indices.reshape(times.shape), axis=1)


def _nodes(values: Array, other_range: float) -> Array:
    """Chebyshev nodes that cover the frequencies or times, and skip wide gaps such as those between echoes."""
    values = np.unique(values)
    intervals = np.floor((values - values[0]) * other_range / _CYCLES_PER_INTERVAL)
    fractions = (1 - np.cos(np.linspace(0, np.pi, _NODES_PER_INTERVAL))) / 2
    runs = np.split(values, np.flatnonzero(np.diff(intervals)) + 1)
    return np.concatenate([run[0] + np.ptp(run) * fractions for run in runs])


def _real_and_broadcastable(values: ArrayLike, shape: Shape, what: str) -> Array:
    array = finite_copy(values, what)
    if array.dtype.kind == "c":
        raise InputError(f"{what} must be real, not complex. Give the field in Hz, and the times in seconds.")
    if array.ndim > len(shape) or any(n not in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False)):
        raise InputError(f"{what} must fit the encoding's {shape_text(shape)}, not be {shape_text(array.shape)}.")
    return array.astype(float)
