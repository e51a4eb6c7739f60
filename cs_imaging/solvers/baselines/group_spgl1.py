"""Group basis pursuit denoising, by the `spgl1` package."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from cs_imaging._arrays import Array, norm
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.base import Solver, Status, Step
from cs_imaging.solvers.options import option

_UNFINISHED = {5: Status.ITERATION_LIMIT, 6: Status.STALLED, 8: Status.ITERATION_LIMIT}
# Some of spgl1's tolerances turn absolute below 1, so the residual's target is scaled to 1, within this range of ‖y‖.
_SMALLEST_UNIT = 1e-3


@dataclass(frozen=True, kw_only=True)
class GroupSPGL1(Solver):
    """Minimise Σ‖x_g‖₂ subject to ‖Ax − y‖ ≤ radius, by SPGL1 (van den Berg and Friedlander, 2008).

    The package runs to its end in one step, whose details hold its own count of `iterations`.
    """

    name = "group-spgl1"
    tunable = "radius"
    takes_frames = False  # it starts from zero, and cannot be stopped to fit the frame again

    max_iter: int = option(5000, "Stop after this many of SPGL1's iterations.", minimum=1)
    tol: float = option(1e-3, "SPGL1's optimality tolerance, relative to the radius.", minimum=0)
    radius: float | None = option(None, "The residual's norm. Larger is sparser. Default: from the data.", minimum=0)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if find_spec("spgl1") is None:
            raise InputError("group-spgl1 needs the spgl1 package (LGPL). Run: pip install 'cs-imaging[spgl1]'")

    def resolve(self, problem: Problem) -> Solver:
        if self.radius is not None:
            return self
        return replace(self, radius=norm(problem.A.forward(estimates.pilot(problem).x) - problem.y))

    def steps(self, problem: Problem) -> Iterator[Step]:
        from scipy.sparse.linalg import LinearOperator
        from spgl1 import spgl1

        assert self.radius is not None
        if norm(problem.y) <= self.radius or not problem.back_projection.any():
            yield Step(np.zeros(problem.shape, problem.dtype), status=Status.CONVERGED)
            return

        # spgl1 mishandles complex groups, so it is given real numbers: a group holds both parts of its entries.
        A, gain = problem.A, estimates.column_norm(problem)
        unit = max(self.radius, _SMALLEST_UNIT * norm(problem.y))
        unknown, measured = np.result_type(problem.dtype, float), np.result_type(problem.dtype, problem.y, A.dtype)
        groups = Groups.from_labels(np.repeat(problem.groups.owners, 1 if problem.real else 2))

        def pack(array: Array, dtype: np.dtype) -> Array:
            return np.ascontiguousarray(array, dtype).ravel().view(float)

        def unpack(vector: Array) -> Array:
            return problem.cast(np.ascontiguousarray(vector).view(unknown).reshape(problem.shape))

        def adjoint(vector: Array) -> Array:
            residual = np.ascontiguousarray(vector).view(measured).reshape(A.out_shape)
            return pack(problem.adjoint(residual.astype(precise)), unknown) / gain

        precise = np.result_type(problem.y, np.complex64) if measured.kind == "c" else problem.y.dtype
        data = pack(problem.y, measured) / unit
        x, _, _, report = spgl1(
            LinearOperator(
                (data.size, groups.size), lambda x: pack(A.forward(unpack(x)), measured) / gain, adjoint, dtype=float
            ),
            data,
            sigma=self.radius / unit,
            iter_lim=self.max_iter,
            opt_tol=self.tol,
            project=lambda x, _, size: project_onto_ball(groups, x, size),
            primal_norm=lambda x, _: groups.norms(x).sum(),
            dual_norm=lambda x, _: groups.norms(x).max(),
        )
        status = _UNFINISHED.get(report["stat"], Status.CONVERGED)
        yield Step(unpack(x * (unit / gain)), status=status, details={"iterations": report["niters"]})


def project_onto_ball(groups: Groups, x: Array, size: float) -> Array:
    """The nearest point to `x` with Σ‖x_g‖₂ ≤ size, by Michelot's (1986) search for the threshold."""
    norms = above = groups.norms(x)
    if norms.sum() <= size:
        return x
    threshold, count = 0.0, math.inf
    while 0 < above.size < count:
        threshold, count = (above.sum() - size) / above.size, above.size
        above = above[above > threshold]
    return groups.scale(x, 1 - threshold / np.maximum(norms, threshold))
