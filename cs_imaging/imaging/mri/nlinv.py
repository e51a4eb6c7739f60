"""The gaps of an ACS, filled by estimating the coils along with the image (NLINV; Uecker et al., 2008).

The centre of k-space of frame t in coil c is Σ_r curve[t, r] · FFT(sensitivity[c] · image[r]). Each factor is a linear
map of unknowns whose prior is white, and regularised Gauss–Newton steps find all three. A slice has one curve.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Self

import numpy as np

from cs_imaging._arrays import Array, inner, norm, squared_modulus
from cs_imaging.coils import Calibration, to_kspace
from cs_imaging.operators import NonuniformFourier, Operator
from cs_imaging.operators.elementary import Identity
from cs_imaging.solvers.least_squares import conjugate_gradients

# The weight of the priors falls geometrically between these values over the steps. Each factor has a norm near 1.
_WEIGHTS = (0.1, 2e-5)
_NEWTON_STEPS = 24
_CG_ITERATIONS = 25
# The curves and the object's outline are left free in the first steps, while the fit is still rough.
_FREE_STEPS = 2
# The most temporal curves. At this resolution further ones hold little.
_RANK = 4
# A spectrum falls as (1 + k²/knee²)^(−exponent/2), with k in cycles per field of view. These are (knee, exponent).
_IMAGE_SPECTRUM = (2.0, 1.0)
_SENSITIVITY_SPECTRUM = (1.5, 4.5)
# Sensitivities are not periodic, so they are sums of waves with half cycles, up to this many cycles.
_MAX_CYCLES = 4
# The images' grid is larger than the ACS by this many samples, since k-space does not wrap.
_MARGIN = 6
# The object is first expected in a Gaussian of this width, as a fraction of the field of view.
_OBJECT_WIDTH = 0.3
# Then it is expected where it has been found: the background at this fraction of its brightness, blurred by this many
# pixels. That is what tells the object from its aliases where no two lines touch.
_BACKGROUND = 0.01
_OUTLINE_BLUR = 1.5
# The curves start as cosines, all but the first at this size.
_FIRST_CHANGE = 0.1
# A curve counts as constant if its mean is this fraction of its root mean square.
_MIN_CONSTANT_MEAN = 0.98
# An object may reach the edge of the field of view with up to this fraction of its greatest width.
_MAX_AT_EDGE = 2 / 3


def completed(acs: Calibration) -> Array:
    """Its centre with no gaps, as (1, coil, …). That of a series shows the strongest temporal component."""
    curve = _likeliest_curve(acs)
    if _is_constant(curve) and acs.is_steady and (average := acs.time_average()).is_sufficient:
        return average.centre
    return _Fit(acs, curve).solved(_NEWTON_STEPS).first_component()


def completed_on_trajectory(images: Array, nufft: NonuniformFourier) -> Array:
    """The same from coarse coil `images` that fit the central points of a trajectory, which `nufft` samples.

    It uses all those points. Gridding would keep only the positions that they determine, which may be few.
    """
    return to_kspace(_FitToTrajectory(images, nufft).solved(_NEWTON_STEPS).predicted(), images.ndim - 1)


def _likeliest_curve(acs: Calibration) -> Array:
    """The frames' gains and phases, roughly, with a mean square of 1.

    Interleaved frames whose phase advances in steps look like a still object that is shifted by part of the field of
    view. A still object is far more common, on centre or off, so it is believed unless it lies across the edge. Then
    short fits also start from a centred one, and from the better of the two with its emptiest line moved to the edge.
    """
    still = _Fit(acs, np.ones(len(acs.centre)))
    phasors = still.phasors_if_centred()
    if _is_constant(phasors) or acs.mask.all(0).any():
        return phasors
    if not still.solved(_NEWTON_STEPS // 2).lies_across_edge():
        return still.curve()
    best = min(still, _Fit(acs, phasors).solved(_NEWTON_STEPS // 2), key=_Fit.misfit_times_roughness)
    if not _is_constant(shifting := best.phasors_that_clear_edges()):
        shifted = _Fit(acs, best.curve() * shifting).solved(_NEWTON_STEPS // 2)
        best = min(best, shifted, key=_Fit.misfit_times_roughness)
    return best.curve()


def _is_constant(curve: Array) -> bool:
    return bool(abs(curve.mean()) >= _MIN_CONSTANT_MEAN)


class _Fit:
    """The three factors' unknowns: the images' whitened spectra, the sensitivities' waves, and the curves."""

    from_acs: _Waves | Operator

    def __init__(self, acs: Calibration, curve: Array) -> None:
        frames, coils, *sizes = acs.centre.shape
        offsets = [np.arange(n) - n // 2 for n in sizes]
        finer = [np.arange(n + _MARGIN) - (n + _MARGIN) // 2 for n in sizes]
        places, cycles = [own / len(own) for own in finer], [np.arange(-2 * _MAX_CYCLES, 2 * _MAX_CYCLES + 1) / 2]
        self.from_acs, self.from_spectrum = (_Waves(places, each, unitary=True) for each in (offsets, finer))
        self.from_waves = _Waves(places, cycles * len(sizes), unitary=False)
        self.image_spectrum = _spectrum(finer, *_IMAGE_SPECTRUM)
        self.wave_spectrum = _spectrum(cycles * len(sizes), *_SENSITIVITY_SPECTRUM)
        self.outline: Array = np.exp(-_squared_radius(places) / (2 * _OBJECT_WIDTH**2))
        # With the spectrum's fall undone, each sample counts, and not only the few strongest.
        self.mask = acs.mask[:, None]
        self.weights = self.mask / _spectrum(offsets, *_IMAGE_SPECTRUM) / np.float32(math.sqrt(acs.mask.mean()))
        self.samples: Array = (acs.centre / norm(acs.centre)).astype(np.complex64)
        self.samples /= norm(self.weights * self.samples)

        rank = min(frames, _RANK)
        cosines = np.cos(np.pi * np.outer(np.arange(frames) + 0.5, range(rank)) / frames) / math.sqrt(frames)
        self.curves = (curve[:, None] * cosines * np.where(range(rank), _FIRST_CHANGE, 1)).astype(np.complex64)
        self.spectra: Array = np.zeros((rank, 1, *self.outline.shape), np.complex64)
        self.spectra[0, 0, *(n // 2 for n in self.outline.shape)] = 1
        self.waves = np.zeros((coils, *self.wave_spectrum.shape), np.complex64)

    def phasors_if_centred(self) -> Array:
        """Each frame's phase, from the principal component of their zero-filled images in the middle of the field."""
        images = self.from_acs(self.weights * self.samples) * np.sqrt(self.outline)
        rows = np.stack([image.ravel() / (norm(image) or 1) for image in images])
        phasors = np.exp(1j * np.angle(_first_curve(rows)))
        return np.where(rows.any(1), phasors, phasors[rows.any(1)].mean())

    def lies_across_edge(self) -> bool:
        """Whether the object is nearly at its widest on an edge of the field of view, along an undersampled axis."""
        has_gaps = [np.diff(self.mask, axis=axis).any() for axis in range(2, self.mask.ndim)]
        return any(each[0] > _MAX_AT_EDGE * each.max() for each in compress(self._profiles(), has_gaps))

    def phasors_that_clear_edges(self) -> Array:
        """Each frame's phase, at its sample nearest the centre, for the shift that makes the emptiest line the edge."""
        shifts = [each.argmin() / len(each) if each.min() < each[0] / 2 else 0 for each in self._profiles()]
        offsets = np.indices(self.mask.shape[2:]).reshape(len(shifts), -1).T - np.array(self.mask.shape[2:]) // 2
        distances = np.where(self.mask.reshape(len(self.mask), -1), (offsets**2).sum(1), np.inf)
        return np.exp(-2j * np.pi * offsets[distances.argmin(1)] @ shifts)

    def curve(self) -> Array:
        return _first_curve(self.predicted()) * math.sqrt(len(self.curves))

    def solved(self, steps: int) -> Self:
        for step, weight in enumerate(np.geomspace(*_WEIGHTS, steps).tolist()):
            priors = [(step > 0) * self.spectra, self.waves, (step > _FREE_STEPS) * self.curves]
            self._newton_step(weight, _joined(priors))
            if step >= _FREE_STEPS:
                self._update_outline()
        return self

    def misfit_times_roughness(self) -> float:
        """A shifted object needs sensitivities that jump where the edge was. A fit that collapsed gains nothing."""
        return norm(self.weights * (self.samples - self.predicted())) * max(norm(self.waves), 1)

    def first_component(self) -> Array:
        """(1, coil, …): the model's, plus the mean residual of the frames that sample each position."""
        predicted = self.predicted()
        curve = _first_curve(predicted)
        coverage = np.maximum(np.tensordot(squared_modulus(curve), self.mask, 1), 1 / len(curve))
        return np.tensordot(curve.conj(), predicted + self.mask * (self.samples - predicted) / coverage, 1)[None]

    def _profiles(self) -> Iterator[Array]:
        """For each axis, how much of the object each line across it holds."""
        from scipy import ndimage

        for axis, n in enumerate(self.outline.shape):
            yield ndimage.gaussian_filter(np.moveaxis(self.outline, axis, 0).reshape(n, -1).sum(1), n / 16, mode="wrap")

    def _weighted(self, residual: Array) -> Array:
        return self.weights**2 * residual

    def _images(self, spectra: Array) -> Array:
        return self.outline * self.from_spectrum(self.image_spectrum * spectra)

    def _sensitivities(self, waves: Array) -> Array:
        return self.from_waves(self.wave_spectrum * waves)

    def predicted(self) -> Array:
        views = self._images(self.spectra) * self._sensitivities(self.waves)
        return np.tensordot(self.curves, self.from_acs.adjoint(views), 1)

    def _newton_step(self, weight: float, priors: Array) -> None:
        images, sensitivities = self._images(self.spectra), self._sensitivities(self.waves)
        components = self.from_acs.adjoint(images * sensitivities)
        rows = components.reshape(len(components), -1)
        unknowns = [self.spectra, self.waves, self.curves]

        def split(joined: Array) -> list[Array]:
            parts = np.split(joined, np.cumsum([each.size for each in unknowns[:-1]]))
            return [part.reshape(each.shape) for part, each in zip(parts, unknowns, strict=True)]

        def gradient(residual: Array) -> Array:
            weighted = self._weighted(residual).reshape(len(residual), -1)
            views = self.from_acs((self.curves.conj().T @ weighted).reshape(components.shape))
            by_image = self.from_spectrum.adjoint(self.outline * (views * sensitivities.conj()).sum(1))
            by_coil = self.from_waves.adjoint((views * images.conj()).sum(0))
            return _joined([self.image_spectrum * by_image, self.wave_spectrum * by_coil, weighted @ rows.conj().T])

        def normal(change: Array) -> Array:
            spectra, waves, curves = split(change)
            views = self._images(spectra) * sensitivities + images * self._sensitivities(waves)
            derivative = self.curves @ self.from_acs.adjoint(views).reshape(rows.shape) + curves @ rows
            return gradient(derivative.reshape(self.samples.shape)) + weight * change

        descent = gradient(self.samples - self.predicted()) - weight * priors
        change = conjugate_gradients(normal, descent, tol=1e-2, max_iter=_CG_ITERATIONS)
        self.spectra, self.waves, self.curves = split(_joined(unknowns) + change)

    def _update_outline(self) -> None:
        """Reweighting: a pixel's expected size is its present one, up to that of tissue. The images stay."""
        from scipy import ndimage

        images = self._images(self.spectra)
        energy = squared_modulus(images).sum((0, 1)) * squared_modulus(self._sensitivities(self.waves)).sum(0)
        relative = np.minimum(energy / (np.percentile(energy, 90) or 1), 1)
        self.outline = ndimage.gaussian_filter(np.sqrt(relative + _BACKGROUND**2), _OUTLINE_BLUR, mode="nearest")
        self.spectra = self.from_spectrum.adjoint(images / self.outline) / self.image_spectrum


class _FitToTrajectory(_Fit):
    """Its samples are the coil images themselves, and the NUFFT's normal operator weighs their residual."""

    def __init__(self, images: Array, nufft: NonuniformFourier) -> None:
        sizes, (knee, exponent) = [n - _MARGIN for n in nufft.in_shape], _IMAGE_SPECTRUM
        super().__init__(Calibration(np.ones((1, len(images), *sizes)), np.ones((1, *sizes), bool)), np.ones(1))
        cycles = nufft.points * nufft.in_shape
        density = nufft.weights * (np.abs(2 * cycles) < sizes).all(1)  # The margin stays free here too.
        weights = density * (1 + (cycles**2).sum(1) / knee**2) ** exponent * math.prod(sizes) / density.sum()
        self.nufft = NonuniformFourier(nufft.points, nufft.in_shape, weights)
        self.from_acs = Identity((1, *images.shape))
        self.samples = images[None] / math.sqrt(inner(images, self._weighted(images)))

    def _weighted(self, residual: Array) -> Array:
        return self.nufft.normal(residual)


class _Waves:
    """From the amplitudes of waves with these frequencies along each of the last axes, to their sum at the `places`."""

    def __init__(self, places: list[Array], frequencies: list[Array], unitary: bool) -> None:
        matrices = [
            np.exp(2j * np.pi * np.outer(at, cycles)).astype(np.complex64) / (len(at) ** 0.5 if unitary else 1)
            for at, cycles in zip(places, frequencies, strict=True)
        ]
        self._matrices, self.adjoint = matrices, partial(_along_axes, [matrix.conj().T for matrix in matrices])

    def __call__(self, amplitudes: Array) -> Array:
        return _along_axes(self._matrices, amplitudes)


def _along_axes(matrices: list[Array], array: Array) -> Array:
    *others, last = matrices
    array = (array.reshape(-1, array.shape[-1]) @ last.T).reshape(*array.shape[:-1], -1)
    for axis, matrix in enumerate(others, array.ndim - len(matrices)):
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        array = (matrix @ array.reshape(*before, -1, math.prod(after))).reshape(*before, -1, *after)
    return array


def _squared_radius(coordinates: list[Array]) -> Array:
    return np.asarray(sum(np.ix_(*(along**2 for along in coordinates))), np.float32)


def _spectrum(frequencies: list[Array], knee: float, exponent: float) -> Array:
    return (1 + _squared_radius(frequencies) / knee**2) ** (-exponent / 2)


def _first_curve(frames: Array) -> Array:
    """The first principal component along time, of norm 1."""
    rows = frames.reshape(len(frames), -1)
    return np.linalg.eigh(rows @ rows.conj().T)[1][:, -1]


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])
