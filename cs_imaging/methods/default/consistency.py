"""The last step, which puts some of the residual back, and with it the faint features that shrinkage dimmed."""

from cs_imaging._arrays import Array
from cs_imaging.methods.default.state import State

# With coils, two conjugate-gradient steps are lengthened by this·(1 − 3δ), for a sampled fraction δ. That keeps small
# lesions as well as a convex penalty does. With a third or more sampled, the step would only bring noise back.
# δ is taken relative to the typical eigenvalue of AᴴA, which on a trajectory is well below the largest.
OVER_RELAXATION = 2.6


def data_consistency_step(state: State, image: Array) -> Array:
    """The image, moved towards the data. One detector gets back the share of its residual that is not noise."""
    if state.coils > 1:
        length = OVER_RELAXATION * (1 - 3 * state.sampled_fraction / state.data_gain)
        return image + length * state.damped_inverse(state.descent(image)[0], iterations=2) if length > 0 else image
    descent, residual = state.descent(image)
    noise_share = min(state.noise / (residual or 1), 1) ** 2
    if state.problem.A.is_coisometry and not state.noise and (state.problem.y.dtype.kind == "c") != state.problem.real:
        return image + descent  # This is the exact projection onto Ax = y.
    return image + (1 - noise_share) * state.damped_inverse(descent)
