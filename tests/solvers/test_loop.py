from dataclasses import dataclass

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.solvers import Solver, Step, option


@dataclass(frozen=True, kw_only=True)
class Multiplying(Solver):
    factor: float = option(0.5, "Each step multiplies x by this.", above=0)

    def steps(self, problem):
        x = problem.y
        while True:
            x = x * self.factor
            yield Step(x, change=float(np.abs(x).max()))


PROBLEM = cs.Problem(np.eye(2), [1.0, 1.0])


def test_it_stops_at_the_tolerance():
    result = cs.solve(PROBLEM, Multiplying(), tol=0.2)
    assert (result.status, result.n_iter, result.solver.tol) == ("converged", 3, 0.2)
    assert [record["change"] for record in result.history] == [0.5, 0.25, 0.125]


def test_a_callback_stops_it():
    result = cs.solve(PROBLEM, Multiplying(), callback=lambda step: step.x[0] < 0.3)
    assert (result.status, result.x[0]) == ("stopped", 0.25)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [({"max_iter": 2}, "iteration-limit", "limit"), ({"factor": 1e90}, "diverged", "diverged")],
)
def test_an_unfinished_run_says_so(options, status, words):
    with pytest.warns(cs.ResultWarning, match=words) as issued:
        result = cs.solve(PROBLEM, Multiplying(), **options)
    assert result.status == status
    assert np.isfinite(result.x).all()
    assert result.warnings == [str(each.message) for each in issued]
    assert issued[0].filename == __file__


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("group-laso", {}, "group-lasso"),
        ("group-lasso", {"wieght": 1}, "weight"),
        (Multiplying(), {"factor": 0}, "above"),
    ],
)
def test_wrong_names_and_values(method, options, words):
    with pytest.raises(cs.InputError, match=words):
        cs.solve(PROBLEM, method, **options)


def test_bounds_are_never_ignored():
    with pytest.raises(cs.InputError, match="bounds"):
        cs.solve(PROBLEM.replace(bounds=(0, 1)), "group-omp")
