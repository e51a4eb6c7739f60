"""Two iterations that look for the support. Both shrink each group by a prior that they learn as they go."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cs_imaging._arrays import Array, inner, norm, real_type
from cs_imaging.solvers.least_squares import conjugate_gradients
from cs_imaging.solvers.proximal_gradient import relative_change
from cs_imaging.solvers.support.prior import Neighbours, weigh, weigh_apart
from cs_imaging.solvers.support.scaling import Scaled
from cs_imaging.solvers.support.selection import Candidate

# Near its limit, message passing crawls before it converges. It waits for this much progress, for longer on small
# problems, where chance can carry it through and iterations are cheap.
_PROGRESS = 0.97
_PATIENCE_IN_UNKNOWNS = 2**17
_LEAST_PATIENCE = 2
_MOST_PATIENCE = 25
_MOST_PASSES = 300
# It is diverging when the variance has grown by this factor, and at rest when a step is this fraction of the residual.
_BLOW_UP = 2
_AT_REST = 0.02
# Below this variance the support has shown itself, and least squares is the quicker way on.
_RESOLVED = 1e-10

# Reweighting leaves this fraction of the equations unspent. With less, it fits the noise and takes it for signal.
_LEAST_SLACK = 0.2
# Its linear systems are solved more closely in each round, as the weights settle and ill-posed directions remain.
_FIRST_STEPS = 3
_MOST_STEPS = 20
_MOST_ROUNDS = 40
_LEAST_GAIN = 1e-9


def message_passing(scaled: Scaled, x: Array) -> Iterator[Candidate]:
    """Approximate message passing (Donoho, Maleki and Montanari, 2009), until it rests, stalls or diverges.

    It needs the fewest measurements and the least time where the operator is like a random matrix.
    """
    problem = scaled.problem
    patience = np.clip(_PATIENCE_IN_UNKNOWNS // x.size, _LEAST_PATIENCE, _MOST_PATIENCE)
    residual = problem.y - problem.A.forward(x) if x.any() else problem.y
    least, mark, waited = math.inf, math.inf, 0
    for _ in range(_MOST_PASSES):
        variance = max(inner(residual, residual) / scaled.equations, scaled.rounding)
        mark, waited = (variance, 0) if variance < _PROGRESS * mark else (mark, waited + 1)
        if waited > patience or not variance < _BLOW_UP * least:
            return
        least = min(least, variance)
        noisy = x + problem.adjoint(residual)
        scores = scaled.energies(noisy) / variance
        belief = weigh(scores, scaled.dimensions)
        previous, x = x, problem.groups.scale(noisy, belief.gains)
        yield Candidate("message passing", x, belief.active, scores, scaled.dimensions, variance)
        if variance <= max(_RESOLVED, scaled.rounding) or norm(x - previous) < _AT_REST * norm(residual):
            return
        # The last term (Onsager's) keeps the error of `noisy` independent of x, like fresh noise.
        residual = problem.y - problem.A.forward(x) + min(scaled.share(belief.freedom), 1) * residual


def reweighting(scaled: Scaled, tol: float) -> Iterator[Candidate]:
    """Ridge regressions whose weights give each group the prior's gain, until x changes by less than `tol`.

    The fixed points are those of message passing, but it is stable on any operator, such as Fourier samples of
    wavelets. Groups with strong neighbours get a prior of their own, which keeps ill-measured coarse wavelets in play.
    """
    problem, dimensions = scaled.problem, scaled.dimensions
    neighbours = Neighbours(problem.groups, problem.shape)
    x, residual, slack = problem.start(), problem.y, 1.0
    for done in range(_MOST_ROUNDS):
        descent = problem.adjoint(residual)
        energies = scaled.energies(x + descent / slack)
        variance = max(inner(residual, residual) / slack**2 / scaled.equations, scaled.rounding)
        while True:
            scores = energies / variance
            belief = weigh_apart(scores, dimensions, neighbours.kinds(scores, dimensions))
            spare = 1 - scaled.share(belief.freedom)
            if spare >= _LEAST_SLACK * (1 - scaled.share(0)):
                break
            variance *= 1.5
        slack = (slack + spare) / 2
        ridges = slack * (1 / np.maximum(belief.gains, _LEAST_GAIN) - 1)
        previous, x = x, _ridge_step(scaled, x, descent, ridges, min(_FIRST_STEPS + done, _MOST_STEPS))
        yield Candidate("reweighting", x, belief.active, scores, dimensions, variance)
        if relative_change(x, previous) <= tol:
            return
        residual = problem.y - problem.A.forward(x)


def _ridge_step(scaled: Scaled, x: Array, descent: Array, ridges: Array, steps: int) -> Array:
    """Move `x` towards the minimum of ‖Ax − y‖² + Σ ridge_g‖x_g‖², given `descent` = Aᴴ(y − Ax)."""
    problem = scaled.problem
    ridge = problem.groups.expand(ridges.astype(real_type(x.dtype))).reshape(x.shape)
    return x + conjugate_gradients(
        lambda v: problem.normal(v) + ridge * v, descent - ridge * x, max_iter=steps, preconditioner=1 / (1 + ridge)
    )
