"""`compare`: from whatever the user has to a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from cs_imaging import remarks
from cs_imaging.comparison import tuning
from cs_imaging.comparison.naming import Methods, call_text, labelled_solvers, title_of
from cs_imaging.comparison.plan import Plan
from cs_imaging.comparison.result import Comparison
from cs_imaging.errors import InputError
from cs_imaging.problem import Problem
from cs_imaging.progress import progress_bar

IMAGE_METHODS = ("auto", "group-lasso", "group-mcp", "zero-filled")
PROBLEM_METHODS = ("auto", "group-lasso", "group-mcp", "group-omp", "zero-filled")

_TIME_NOTE = "A time is the wall time of a whole run. Iterations leave out those that chose the weight and the start."


def compare(
    data: Any,
    methods: Methods | None = None,
    *,
    truth: Any = None,
    tune: bool = False,
    sampling: str | None = None,
    pattern: str | None = None,
    ratios: float | Sequence[float] | None = None,
    noises: float | Sequence[float] | None = None,
    seeds: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Run several methods on the same measurements, and score them. A method that fails is a row that says why.

    Args:
        data: A `Problem`; measurements, as `reconstruct` takes them; or an image or a fully sampled scan, which is
            undersampled and is its own truth.
        methods: Names or solver objects, or a dictionary of them by label.
        truth: The true x, or the true image or full k-space, as an array or a file. Without one, some measurements
            are held out and predicted.
        tune: Search each method's weight against the truth. Its row is labelled as oracle tuning.
        sampling: With `pattern`, as `simulate` takes them. Default: `fourier`.
        ratios: Measurements over unknowns. Default: 0.25.
        noises: Standard deviations of one measurement. Default: 0.
        seeds: The number of times that each ratio and noise level is drawn. Default: 1.
        progress: Show a progress bar on standard error.
        **options: Those of `load`, and the `wavelet`, `levels` and `grouping` of `reconstruct`.
    """
    sweep = _given({"sampling": sampling, "pattern": pattern, "ratios": ratios, "noises": noises, "seeds": seeds})
    options = _given(options)
    defaults = PROBLEM_METHODS if isinstance(data, Problem) else IMAGE_METHODS
    solvers = labelled_solvers(defaults if methods is None else methods)
    plan = Plan(data, truth, sweep, options)
    if tune and not plan.has_truth:
        raise InputError("tuning searches for the best score against the truth. Give a --truth, or leave out --tune.")
    rows = []
    # The table says why each method stopped, and a search would repeat it many times.
    with remarks.collected(), progress_bar("runs", len(plan.settings) * len(solvers), progress) as advance:
        for setting in plan.settings:
            trial = plan.trial(setting)
            for label, solver in solvers.items():
                row = tuning.tuned(solver, trial.row) if tune else trial.row(solver)
                rows.append(replace(row, method=label, **setting))
                advance()
    choices = (f"{row.method} chose {row.chose}." for row in rows if row.chose)
    notes = (*plan.notes, *trial.notes, *choices, _TIME_NOTE)
    keywords = _given({"truth": truth, "tune": tune or None}) | sweep | options
    return Comparison(
        title=title_of(data),
        rows=tuple(rows),
        truth=trial.truth,
        white=trial.white,
        notes=tuple(dict.fromkeys(notes)),
        warnings=(*plan.warnings, *([tuning.NOTE] if any(row.tuned for row in rows) else [])),
        command=call_text(data, solvers, keywords),
    )


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
