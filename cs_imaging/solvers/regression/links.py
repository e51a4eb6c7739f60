"""Counts whose link was not named: is the log link, which they get, the right one?"""

import numpy as np

from cs_imaging import remarks
from cs_imaging.losses import Poisson
from cs_imaging.problem import Problem
from cs_imaging.solvers import estimates
from cs_imaging.solvers.estimates.caching import once
from cs_imaging.solvers.regression.intercepts import without_intercept


def doubt_link(problem: Problem) -> None:
    """Say which link is used: as a warning if the linear one fits the counts as well."""
    used = 'loss="poisson" takes the counts to have the mean exp(Ax): the log link.'
    if problem.transform is None and _looks_linear(problem):
        remarks.warn(f'{used} The mean Ax fits them as well. Give loss="poisson-linear", or else "poisson-log".')
    else:
        remarks.note(used)


@once
def _looks_linear(problem: Problem) -> bool:
    return _criterion(problem, "linear") <= _criterion(problem, "log")


def _criterion(problem: Problem, link: str) -> float:
    """Half of Akaike's criterion for a rough fit: its loss above that of a perfect one, plus its free entries."""
    loss, y = Poisson(link), problem.y
    linked = without_intercept(problem.replace(loss=loss))
    x = estimates.rough_fit(linked).x
    perfect = y if link == "linear" else np.log(np.maximum(y, np.finfo(y.dtype).tiny))
    return linked.value(x) - loss.value(perfect, y) + np.count_nonzero(x)
