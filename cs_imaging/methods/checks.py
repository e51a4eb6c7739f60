"""What every result is checked for, with no true image. Each failure is a warning."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.methods.default.guide import first_image
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Result, Status
from cs_imaging.solvers.baselines.zero_filled import zero_filled
from cs_imaging.solvers.regression.posing import posed

# These words mark the one warning that is only a guess. Where the truth is known, it is left out.
WORSE_THAN_ZERO_FILLING = "worse than zero filling"

# With stated noise n, a residual r is too large if ‖r‖ > max(_NOISE_MULTIPLE · ‖n‖, _LEAST_MISFIT · ‖y‖).
_NOISE_MULTIPLE = 3.0
_LEAST_MISFIT = 0.15
# Without, it is too large if ‖r‖ > _LARGE_MISFIT · ‖y‖ and it is too peaked to be noise.
_LARGE_MISFIT = 0.3
# It is peaked if its largest 2% hold this fraction of its energy. Those of Gaussian noise hold 0.1 to 0.14.
_PEAKED = 0.5
# A schedule has ended too soon if the relative change of its last step is above this.
_STILL_MOVING = 0.1
# Unless this fraction of ‖y‖ is left: the image of noise alone, as in a plane beside the object, never settles.
_MOSTLY_NOISE = 0.5
# An image x gets a second opinion if ‖r‖ / ‖A‖ is this fraction of its distance from the zero-filled image,
_SUSPICIOUS_RESIDUAL = 0.3
# or if its total variation is this multiple of the zero-filled image's.
_SUSPICIOUS_ROUGHNESS = 1.05
# The methods that give second opinions are doubted only at this multiple, which restored detail does not reach.
_GROSS_ROUGHNESS = 3.0
# An image fails if it lies this many times as far from the second opinion as the zero-filled image does: 1 dB.
_FARTHER = 1.1


def checked(problem: Problem, result: Result, is_image: bool) -> Result:
    """The result with its residual, and with a warning for each check that the x returned fails.

    Args:
        problem: What was solved, with no transform.
        result: Of `solvers.loop.run`.
        is_image: The unknown is known to be an image, and not its coefficients.
    """
    if not problem.is_least_squares or result.status is Status.DIVERGED:
        return result
    with remarks.collected():  # `run` has said all this
        plain = posed(problem)
        residual = plain.A.forward(result.x) - plain.y
        is_judged = result.solver.predicts and result.status is not Status.STOPPED
        failures = list(_failures(plain, result, residual, is_image and not problem.intercept)) if is_judged else []
    warnings = list(dict.fromkeys(result.warnings + failures))
    return replace(result, relative_residual=norm(residual) / (norm(plain.y) or 1), warnings=warnings)


def _failures(problem: Problem, result: Result, residual: Array, is_image: bool) -> Iterator[str]:
    name, size = result.solver.name, norm(problem.y)
    noise = None if problem.noise is None else problem.noise * math.sqrt(problem.y.size)
    if not result.x.any():
        if problem.back_projection.any() and (noise is None or size > 1.2 * noise):
            yield f"The result of {name} is empty. If the data is more than noise, lower its weight, or use auto."
        return
    is_moving = result.history and (result.history[-1]["change"] or 0) > _STILL_MOVING
    if result.status is Status.COMPLETED and is_moving and norm(residual) < _MOSTLY_NOISE * size:
        yield f"{name} was still moving when its schedule ended. Give it more iterations, or effort=best."
    if _is_more_than_noise(residual, size, noise):
        yield (
            f"The result of {name} leaves {norm(residual) / size:.0%} of the measurements unexplained, which is more "
            "than noise. Lower its weight, or check the operator, the coil maps and the stated noise."
        )
    elif (
        is_image and _is_suspicious(problem, result, norm(residual)) and _is_worse_than_zero_filling(problem, result.x)
    ):
        yield f"The result of {name} is probably {WORSE_THAN_ZERO_FILLING}. Try another method or transform."


def _is_more_than_noise(residual: Array, size: float, noise: float | None) -> bool:
    left = norm(residual)
    if noise is not None:
        return left > max(_NOISE_MULTIPLE * noise, _LEAST_MISFIT * size)
    if left <= _LARGE_MISFIT * size or residual.size < 100:
        return False
    energy = np.sort(squared_modulus(residual / left), axis=None)
    return bool(energy[-energy.size // 50 :].sum() > _PEAKED)


def _is_suspicious(problem: Problem, result: Result, residual: float) -> bool:
    """Whether a second opinion is worth its time."""
    x, plain = result.x, zero_filled(problem)
    active = result.history[-1].get("groups", np.count_nonzero(x)) if result.history else x.size
    if residual <= 1e-4 * norm(problem.y) and 2 * active < problem.y.size:
        return False  # Only the truth fits so well with so few pixels, or groups of coefficients.
    roughness = _total_variation(problem, x) / (_total_variation(problem, plain) or math.inf)
    if result.solver.gives_second_opinion:
        return roughness > _GROSS_ROUGHNESS
    misfits = residual * math.sqrt(problem.step) >= _SUSPICIOUS_RESIDUAL * norm(x - plain)
    return misfits or roughness > _SUSPICIOUS_ROUGHNESS


def _is_worse_than_zero_filling(problem: Problem, x: Array) -> bool:
    plain, opinion = zero_filled(problem), first_image(problem).denoised
    return norm(x - opinion) > _FARTHER * norm(plain - opinion) and norm(x - plain) > 5e-3 * norm(plain)


def _total_variation(problem: Problem, x: Array) -> float:
    image = problem.layout.view(x)
    return sum(float(np.abs(np.diff(image, axis=axis)).sum()) for axis in (-2, -1))
