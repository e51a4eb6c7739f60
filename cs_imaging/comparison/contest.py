"""Every method on one trial: the unit of work, here or on a worker."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from cs_imaging import remarks
from cs_imaging.comparison.cases import Case
from cs_imaging.comparison.methods import is_function
from cs_imaging.comparison.plan import Plan
from cs_imaging.comparison.trials import Trial
from cs_imaging.errors import InputError
from cs_imaging.report.contents import FAILED, Row
from cs_imaging.solvers import Solver

# Oracle tuning walks from the method's own weight by each of these factors in turn, for as long as the PSNR rises.
_TUNING_FACTORS = (4.0, 2.0, math.sqrt(2))
# More runs reach a weight that lies farther from the method's own, and take longer.
_MAX_TUNING_RUNS = 14

TUNING_WARNING = (
    "Rows marked oracle-tuned have seen the truth, which no real reconstruction can. From the method's own choice, "
    f"its weight was moved by factors of 4, 2 and √2 while the PSNR rose, in at most {_MAX_TUNING_RUNS} runs. "
    "The time is that of the best run alone. Unmarked rows have no weight to tune."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    rows: list[Row]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Contest:
    """What is run on each trial.

    Attributes:
        methods: By their labels.
        tune: As in `compare`, as is `tolerance`.
        expecting: The labels of the methods whose expected error is wanted.
        pixels: The most that are kept of each picture.
    """

    methods: dict[str, Any]
    tune: bool
    tolerance: float
    expecting: list[str]
    pixels: int

    def run(self, plan: Plan, setting: dict[str, Any], advance: Callable[[], None]) -> Outcome:
        rows, case = [], plan.case
        with remarks.collected() as said:
            trial = plan.trial(setting, self.pixels)
            for label, method in self.methods.items():
                row = replace(trial.row(method), method=label)
                if not (row.error or is_function(method)):
                    solver = trial.solver(method)
                    if self.tune:
                        row, solver = _tuned(row, solver, trial)
                    if label in self.expecting:
                        row = trial.with_expected_error(row, solver)
                rows.append(row)
                advance()
            for label, result in case.results.items():
                rows.append(replace(trial.given_row(trial.read(label, result)), method=label))
        rows = [self._placed(replace(row, scene=trial.scene, sampled=trial.sampled), case, setting) for row in rows]
        return Outcome(rows, tuple(said.notes))

    def lost(self, case: Case, setting: dict[str, Any], reason: str) -> Outcome:
        """For a trial that a worker did not bring back."""
        rows = (Row(method=label, status=FAILED, error=reason) for label in (*self.methods, *case.results))
        return Outcome([self._placed(row, case, setting) for row in rows])

    def _placed(self, row: Row, case: Case, setting: dict[str, Any]) -> Row:
        recovered = row.nrmse is not None and row.nrmse <= self.tolerance if callable(case.data) else None
        picture = None if row.planes is None or row.scene is None else row.planes[row.scene.first_shown]
        return replace(row, input=case.name, picture=picture, recovered=recovered, **setting)


def _tuned(best: Row, solver: Solver, trial: Trial) -> tuple[Row, Solver]:
    """One search, the same for every method, for the weight that scores best. `best` is the method's own row."""
    name = solver.tunable
    start = best.options.get(name or "")
    if isinstance(start, list):  # It differs between slices.
        start = sorted(start)[len(start) // 2]
    if name is None or best.psnr is None or not isinstance(start, Real) or not start:
        return best, solver
    weight, tried = float(start), {f"{float(start):.6g}"}
    for step in (step for factor in _TUNING_FACTORS for step in (1 / factor, factor)):
        while len(tried) < _MAX_TUNING_RUNS:
            candidate = max(round(weight * step), 1) if isinstance(start, Integral) else weight * step
            if f"{candidate:.6g}" in tried:
                break
            tried.add(f"{candidate:.6g}")
            try:
                other = solver.with_options(**{name: candidate})
            except InputError:  # The weight lies outside the option's range.
                break
            if (row := trial.row(other)).psnr is None or row["psnr"] <= best["psnr"]:
                break
            best, weight, solver = replace(row, method=best.method), candidate, other
    return replace(best, tuned=name), solver
