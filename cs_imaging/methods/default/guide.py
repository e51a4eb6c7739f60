"""A first image, to which a transform can be fitted, and from which a penalty's weight follows."""

from dataclasses import dataclass

from cs_imaging._arrays import Array
from cs_imaging.methods.default import constants, series, stills
from cs_imaging.methods.default.stages import run_stages
from cs_imaging.methods.default.state import ImageIteration
from cs_imaging.problem import Problem
from cs_imaging.solvers.estimates.caching import once


@dataclass(frozen=True, eq=False)
class Guide:
    """What the first stage of the presets finds.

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
    state = ImageIteration(problem.replace(transform=None, groups=None, sparsity=None))
    rotation = series.rotation_for(state, series.started(state))
    for _ in run_stages(state, stills.wavelet_stages(state, constants.GUIDE_ITERATIONS, None, rotation)):
        pass
    # Where most directions are measured weakly, a safe step restores less, and less may be taken off.
    gain = min(state.mean_eigenvalue, 1.0) if state.detectors == 1 else state.data_gain
    if stills.schedule_for(state) is constants.PICTURE and not state.noise:
        gain *= constants.OF_CLEAN_PICTURE
    stepped = state.unknown(state.x + state.descent(state.x)[0])
    return Guide(state.unknown(state.x), stepped, stills.patch_threshold(state) * gain * state.scale)
