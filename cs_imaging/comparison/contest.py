"""Every method on one trial: the unit of work, here or on a worker."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.comparison import tuning
from cs_imaging.comparison.cases import Case
from cs_imaging.comparison.plan import Plan
from cs_imaging.report.contents import FAILED, Row
from cs_imaging.solvers import Solver


@dataclass(frozen=True, eq=False)
class Outcome:
    rows: list[Row]
    notes: tuple[str, ...] = ()
    truth: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Contest:
    """What is run on each trial.

    Attributes:
        solvers: By their labels.
        tune: As in `compare`, as is `tolerance`.
        expecting: The labels of the methods whose expected error is wanted.
        pixels: The most that are kept of each picture.
    """

    solvers: dict[str, Solver]
    tune: bool
    tolerance: float
    expecting: list[str]
    pixels: int

    def run(self, case: Case, plan: Plan, setting: dict[str, Any], advance: Callable[[], None]) -> Outcome:
        rows = []
        with remarks.collected() as said:
            trial = plan.trial(setting, self.pixels)
            for label, solver in self.solvers.items():
                row = replace(tuning.tuned(solver, trial.row) if self.tune else trial.row(solver), method=label)
                if label in self.expecting and not row.error:
                    best = solver.with_options(**{row.tuned: row.options[row.tuned]}) if row.tuned else solver
                    row = trial.with_expected_error(row, best)
                rows.append(row)
                advance()
            rows += [trial.given_row(label, result) for label, result in case.results.items()]
        rows = [self._placed(replace(row, scene=trial.scene), case, setting) for row in rows]
        return Outcome(rows, (*said.notes, *trial.notes), trial.truth)

    def lost(self, case: Case, setting: dict[str, Any], reason: str) -> Outcome:
        """For a trial that a worker did not bring back."""
        rows = (Row(method=label, status=FAILED, error=reason) for label in (*self.solvers, *case.results))
        return Outcome([self._placed(row, case, setting) for row in rows])

    def _placed(self, row: Row, case: Case, setting: dict[str, Any]) -> Row:
        recovered = row.nrmse is not None and row.nrmse <= self.tolerance if callable(case.data) else None
        return replace(row, input=case.name, recovered=recovered, **setting)
