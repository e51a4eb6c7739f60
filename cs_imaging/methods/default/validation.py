"""Checks on held-out measurements, for a picture whose texture may pass for noise, or may not be predictable."""

from collections.abc import Callable

import numpy as np

from cs_imaging import holdout
from cs_imaging._arrays import Array, inner, norm
from cs_imaging.methods.default.state import State
from cs_imaging.problem import Problem

# The median modulus of a photograph's Fourier or Hadamard coefficients is about a tenth of their root mean square, and
# that of white noise's is two thirds. Above this ratio the picture may have no structure to extrapolate from.
MAX_SPECTRAL_FLATNESS = 0.4


def with_validated_extrapolation(state: State, image: Array, quick_method: Callable[[Problem], Array]) -> Array:
    """The image, with what it adds to least squares scaled by how well such an addition predicts held-out data."""
    problem = state.problem
    if not (problem.real and problem.A.is_coisometry and not problem.A.is_local and _has_flat_spectrum(state)):
        return image
    split = holdout.split(problem)
    fitted = State(split.fitted)
    missed = -split.residuals(fitted.to_problem_units(fitted.least_squares(fitted.back_projection)))
    predicted = missed + split.residuals(quick_method(split.fitted))
    factor = float(np.clip(2 * inner(predicted, missed) / (norm(predicted) ** 2 or 1), 0, 1))  # 1 if it does no harm
    return image - (1 - factor) * (image - state.least_squares(state.normal(image)))


def validated_noise(state: State, bound: float, quick_method: Callable[[Problem], Array]) -> float:
    """Of none, half the bound and all of it, the noise with which held-out data is predicted best."""
    split = holdout.split(state.problem)

    def error(level: float) -> float:
        return split.error(quick_method(split.fitted.replace(noise=level * state.measurement_scale)))

    return min((0.0, bound / 2, bound), key=error)


def _has_flat_spectrum(state: State) -> bool:
    """The mean of each plane is left out, and a few measurements tell nothing."""
    moduli = np.sort(np.abs(state.problem.y), axis=None)[: -len(state.x) * state.x.shape[1]]
    return moduli.size > 100 and bool(np.median(moduli) > MAX_SPECTRAL_FLATNESS * norm(moduli) / moduli.size**0.5)
