"""A method's own algorithm on the balanced model of a tight frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from cs_imaging._arrays import Array
from cs_imaging.groups import Groups
from cs_imaging.methods.default import constants
from cs_imaging.methods.default.guide import Guide, first_image
from cs_imaging.methods.transformed.balanced import balanced
from cs_imaging.methods.transformed.weights import Scale, derived_options
from cs_imaging.operators.base import Operator
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.proximal_gradient import relative_change

# From the image so far to a frame and its groups.
FrameFor = Callable[[Array], tuple[Operator, Groups]]


def steps_in_frames(
    problem: Problem, method: Solver, frame_for: FrameFor, *, fitted: bool, refits: int = 0, sparsity: int | None = None
) -> Iterator[Step]:
    """The steps as images. Whatever the method, `tol` is compared with the image's relative change.

    Args:
        problem: In the image, with no transform.
        method: Its options that are open are derived in the first frame, and kept.
        frame_for: Builds the frame.
        fitted: The frame is fitted to an image, which is therefore nearly sparse in it.
        refits: How often it is built again from the result. The last one is kept until the iteration rests.
        sparsity: The number of non-zero groups, if it is known.
    """
    guide = partial(first_image, problem)
    is_image = len(problem.shape) > 1
    image = problem.start() if problem.has_start or not is_image else guide().image
    for number in range(refits + 1):
        W, groups = frame_for(image)
        sparse = balanced(problem, W, groups, image, sparsity)
        if number == 0:
            method.check(sparse)
            method = _resolved(method, sparse, image.size, partial(_scale, problem, sparse, W, guide, fitted))
        for turn, step in enumerate(method.steps(sparse), start=1):
            previous, image = image, problem.cast(W.adjoint(step.x))
            # The first steps take the guide's noise off, and may be short while the momentum builds up.
            change = relative_change(image, previous) if number == refits and turn > constants.FRAME_WARM_UP else None
            status = step.status if number == refits or step.status is not Status.CONVERGED else None
            yield replace(
                step, x=image, change=change, status=status, details=step.details | {"frame": number}, solver=method
            )
            if number < refits and (turn == constants.FRAME_ITERATIONS or step.status):
                break
        if number < refits:
            image = image - problem.step * problem.gradient(image)


def _resolved(method: Solver, sparse: Problem, pixels: int, scale: Callable[[], Scale]) -> Solver:
    options = derived_options(method, scale)
    if method.given.get("tol") is None:
        # Precision is cheap on a small problem.
        options["tol"] = max(min(constants.FRAME_TOL, constants.TOL_PER_UNKNOWN * pixels), 1e-6)
    return method.with_options(**options).resolve(sparse)


def _scale(problem: Problem, sparse: Problem, W: Operator, guide: Callable[[], Guide], fitted: bool) -> Scale:
    thresholds = constants.FITTED_FRAME if fitted else constants.FIXED_FRAME
    if len(problem.shape) < 2:
        weight = estimates.pilot(problem.replace(A=problem.A @ W.H, groups=sparse.groups)).weight
        return Scale(sparse, weight * problem.step / thresholds.soft or 1.0, thresholds)
    # A tight frame spreads a pixel's noise over this many coefficients.
    redundancy = W.shape[0] / W.shape[1]
    return Scale(sparse, guide().noise * math.sqrt(float(sparse.groups.sizes.mean()) / redundancy), thresholds)
