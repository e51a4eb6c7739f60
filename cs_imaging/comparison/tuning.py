"""Oracle tuning: one search, the same for every method, for the weight that scores best against the truth."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real

from cs_imaging.errors import InputError
from cs_imaging.report.contents import Row
from cs_imaging.solvers import Solver

# The search walks from the method's own choice by each of these factors in turn, for as long as the PSNR rises.
_FACTORS = (4.0, 2.0, math.sqrt(2))
# More runs reach a weight that lies farther from the method's own, and take longer.
_MOST_RUNS = 14

NOTE = (
    "Rows marked oracle-tuned have seen the truth, which no real reconstruction can. From the method's own choice, "
    f"its weight was moved by factors of 4, 2 and √2 while the PSNR rose, in at most {_MOST_RUNS} runs. "
    "The time is that of the best run alone. Unmarked rows have no weight to tune."
)


def tuned(solver: Solver, run: Callable[[Solver], Row]) -> Row:
    """The best row of the search, or the plain row of a method that has nothing to tune."""
    best, name = run(solver), solver.tunable
    start = best.options.get(name or "")
    if isinstance(start, list):  # It differs between slices.
        start = sorted(start)[len(start) // 2]
    if name is None or best.psnr is None or not isinstance(start, Real) or not start:
        return best
    whole, value = isinstance(start, Integral), float(start)
    tried = {f"{value:.6g}"}
    for factor in _FACTORS:
        for step in (1 / factor, factor):
            while len(tried) < _MOST_RUNS:
                candidate = max(round(value * step), 1) if whole else value * step
                if f"{candidate:.6g}" in tried:
                    break
                tried.add(f"{candidate:.6g}")
                row = _run_with(solver, {name: candidate}, run)
                if row is None or row.psnr is None or row.psnr <= best["psnr"]:
                    break
                best, value = row, candidate
    return replace(best, tuned=name)


def _run_with(solver: Solver, options: dict[str, float], run: Callable[[Solver], Row]) -> Row | None:
    """None if the value lies outside the option's range."""
    try:
        candidate = solver.with_options(**options)
    except InputError:
        return None
    return run(candidate)
