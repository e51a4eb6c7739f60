"""The methods of a comparison, and the unit of work, here or on a worker: all of them on one trial."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from cs_imaging import remarks
from cs_imaging._text import options_text
from cs_imaging.comparison.cases import Case
from cs_imaging.comparison.outside import is_function
from cs_imaging.comparison.plan import Plan
from cs_imaging.comparison.trials import Trial
from cs_imaging.errors import InputError
from cs_imaging.methods.lookup import find_solver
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

# The rows of a trial, and what was noted while they were made.
Outcome = tuple[list[Row], list[str]]


def default_methods(on_images: bool, transform: str | None = None) -> list[str]:
    """On images, row 2 against row 3 shows what the penalty gains, and row 3 against row 5 what the transform does."""
    if not on_images:
        return ["auto", "group-lasso", "group-mcp", "group-omp", "zero-filled"]
    plain = [f"{name}@{transform or 'wavelet'}" for name in ("group-lasso", "group-mcp")]
    return list(dict.fromkeys(["auto", "dc-extrapolation@patches", "group-lasso@patches", "tv", *plain, "zero-filled"]))


def labelled_methods(methods: Any) -> dict[str, Any]:
    """Each method as the user wrote it, under that name. One that comes twice is told apart by its options."""
    if isinstance(methods, Mapping):
        labels, methods = map(str, methods), list(methods.values())
    else:
        methods = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        labels = None
    names, differences = [], []
    for number, method in enumerate(methods, 1):
        solver = None if is_function(method) else find_solver(method)  # It refuses a bad name before any work.
        name = getattr(method, "__name__", "function") if solver is None else solver.name
        names.append(method if isinstance(method, str) else name)
        differences.append(number if solver is None else options_text(solver.given))
    told_apart = (f"{n} ({d})" if d and names.count(n) > 1 else n for n, d in zip(names, differences, strict=True))
    return dict(zip(labels or told_apart, methods, strict=True))


def label_for(name: str, labels: Iterable[str]) -> str | None:
    """The label that a name means. A bare name also means NAME@TRANSFORM, and of several the one in wavelets.

    >>> label_for("group-lasso", ["group-lasso@patches", "group-lasso@wavelet"])
    'group-lasso@wavelet'
    """
    alike = [label for label in labels if name in (label, label.partition("@")[0])]
    return next((label for label in (name, f"{name}@wavelet", *alike[-1:]) if label in alike), None)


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
        rows = [replace(row, scene=trial.scene, sampled=trial.sampled) for row in rows]
        return [self._placed(row, case, setting) for row in rows], said.notes

    def lost(self, case: Case, setting: dict[str, Any], reason: str) -> Outcome:
        """For a trial that a worker did not bring back."""
        rows = (Row(method=label, status=FAILED, error=reason) for label in (*self.methods, *case.results))
        return [self._placed(row, case, setting) for row in rows], []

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
