"""A first image from wavelets, to which a transform can be fitted, and against which a result can be checked."""

from dataclasses import dataclass

from cs_imaging._arrays import Array
from cs_imaging.methods.default.methods import dealiased, quick_result
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once

_ITERATIONS = 16
# The texture of a photograph with no noise is mostly the picture itself, so a penalty should remove only this share.
_CLEAN_PICTURE_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Guide:
    """What the default's first stage finds.

    Attributes:
        denoised: Its result, in the problem's shape and units.
        image: The same after one more gradient step.
        noise: The size of what should be shrunk off a pixel after a safe gradient step, in the same units.
    """

    denoised: Array
    image: Array
    noise: float


@once
def first_image(problem: Problem) -> Guide:
    """It depends on the measurements alone, and not on the problem's start."""
    schedule = dealiased(problem.replace(transform=None, groups=None, sparsity=None), _ITERATIONS)
    state = schedule.state
    schedule.find_noise_in_image(quick_result)
    # Where most directions are measured weakly, a safe step restores less, and less may be taken off.
    gain = min(state.mean_eigenvalue, 1.0) if state.coils == 1 else state.data_gain
    if problem.real and schedule.regime.is_low_pass and not state.noise:
        gain *= _CLEAN_PICTURE_SHARE
    stepped = state.to_problem_units(state.x + state.descent(state.x)[0])
    return Guide(state.to_problem_units(state.x), stepped, schedule.patch_threshold() * gain * state.scale)
