"""What every result is checked for, with no true image. Each failure is a warning."""

from __future__ import annotations

import math

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Result, Status
from cs_imaging.solvers.baselines.zero_filled import zero_filled

# A residual is too large if it is this many times the stated noise, and this share of the measurements.
_OF_NOISE, _NOTABLE = 3.0, 0.15
# With no stated noise: if it is this share of them, and its largest fiftieth holds this share of its energy. For noise
# that is a tenth, or a seventh if it is real.
_LARGE, _CONCENTRATED = 0.3, 0.5
# A schedule has ended too soon if its last step changed the image by this share.
_STILL_MOVING = 0.1
# An image gets a second opinion if its residual is this share of what it added to zero filling, or if it is this many
# times as rough.
_SUSPICIOUS_RESIDUAL, _SUSPICIOUS_ROUGHNESS = 0.3, 1.05
# It fails if it lies this many times as far from that opinion as zero filling does.
_FARTHER = 0.9


def check(problem: Problem, result: Result, is_image: bool) -> None:
    """`is_image`: the unknown is known to be one, and not its coefficients."""
    name = result.solver.name
    if name == "zero-filled" or result.status in (Status.DIVERGED, Status.STOPPED) or not problem.is_least_squares:
        return
    size = norm(problem.y)
    noise = None if problem.noise is None else problem.noise * math.sqrt(problem.y.size)
    if not result.x.any():
        if problem.back_projection.any() and (noise is None or size > 1.2 * noise):
            remarks.warn(
                f"The result of {name} is empty. If the data is more than noise, lower its weight, or use auto."
            )
        return
    last = result.history[-1] if result.history else {}
    if result.status is Status.COMPLETED and (last.get("change") or 0) > _STILL_MOVING:
        remarks.warn(f"{name} was still moving when its schedule ended. Give it more iterations, or effort=best.")
    is_preset = {"stage", "residual"} <= set(last)
    if is_preset and last["residual"] * math.sqrt(problem.y.size / problem.step) < _NOTABLE * size:
        return  # A preset knows its residual, and is itself the second opinion.
    residual = problem.A.forward(result.x) - problem.y
    if _misfits(residual, size, noise):
        remarks.warn(
            f"The result of {name} leaves {norm(residual) / size:.0%} of the measurements unexplained, which is more "
            "than noise. Lower its weight, or check the operator, the coil maps and the stated noise."
        )
    elif is_image and not is_preset and _is_worse_than_zero_filling(problem, result.x, norm(residual)):
        remarks.warn(f"The result of {name} is probably worse than zero filling. Use auto, or another transform.")


def _misfits(residual: Array, size: float, noise: float | None) -> bool:
    left = norm(residual)
    if noise is not None:
        return left > max(_OF_NOISE * noise, _NOTABLE * size)
    if left <= _LARGE * size or residual.size < 100:
        return False
    energy = np.sort(squared_modulus(residual / left), axis=None)
    return bool(energy[-energy.size // 50 :].sum() > _CONCENTRATED)


def _is_worse_than_zero_filling(problem: Problem, x: Array, residual: float) -> bool:
    from cs_imaging.methods.default.guide import first_image

    plain = zero_filled(problem)
    if residual <= 1e-4 * norm(problem.y) and 2 * np.count_nonzero(x) < problem.y.size:
        return False  # Only the truth fits so well with so few pixels.
    is_rough = _roughness(problem, x) > _SUSPICIOUS_ROUGHNESS * _roughness(problem, plain)
    if not is_rough and residual * math.sqrt(problem.step) < _SUSPICIOUS_RESIDUAL * norm(x - plain):
        return False
    with remarks.collected():
        opinion = first_image(problem).denoised
    return norm(x - opinion) > _FARTHER * norm(plain - opinion) and norm(x - plain) > 5e-3 * norm(plain)


def _roughness(problem: Problem, x: Array) -> float:
    image = problem.layout.view(x)
    return sum(float(np.abs(np.diff(image, axis=axis)).sum()) for axis in (-2, -1))
