"""The image that needs no prior."""

from collections.abc import Iterator
from dataclasses import dataclass

from cs_imaging._arrays import Array, inner, norm
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Status, Step


@dataclass(frozen=True, kw_only=True)
class ZeroFilled(Solver):
    """Aᴴy, times the factor that fits the data best. For a partial FFT or a mask that factor is 1."""

    name = "zero-filled"
    on_images = True
    predicts = False
    takes_overlap = takes_unpenalised = True

    def steps(self, problem: Problem) -> Iterator[Step]:
        yield Step(zero_filled(problem), status=Status.COMPLETED)


def zero_filled(problem: Problem) -> Array:
    size = norm(problem.back_projection)
    if size == 0 or problem.A.is_coisometry:
        return problem.back_projection.copy()
    direction = problem.back_projection / size
    return direction * (size / inner(direction, problem.normal(direction)))
