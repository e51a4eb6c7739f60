"""`compare`: from whatever the user has to a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from cs_imaging import remarks
from cs_imaging.comparison import tuning
from cs_imaging.comparison import workers as on_workers
from cs_imaging.comparison.cases import Case, cases_of
from cs_imaging.comparison.contest import Contest, Outcome
from cs_imaging.comparison.naming import Methods, call_text, labelled_solvers
from cs_imaging.comparison.plan import Design, Plan
from cs_imaging.comparison.result import Comparison
from cs_imaging.comparison.trials import shaping_for
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.problem import Problem
from cs_imaging.progress import progress_bar
from cs_imaging.report.contents import row_warnings
from cs_imaging.report.paired import with_differences
from cs_imaging.report.scenes import PIXELS_IN_A_PAGE

# The second against the third shows what the penalty gains, and the third against the fifth what the transform does.
IMAGE_METHODS = (
    "auto",
    "dc-extrapolation@patches",
    "group-lasso@patches",
    "tv",
    "group-lasso",
    "group-mcp",
    "zero-filled",
)
PROBLEM_METHODS = ("auto", "group-lasso", "group-mcp", "group-omp", "zero-filled")

_USUAL_BASELINE, _USUAL_TOLERANCE = "group-lasso", 0.01
_MOST_INPUTS_NAMED = 3
_TIME_NOTE = "A time is the wall time of a whole run. Iterations leave out those that chose the weight and the start."


def compare(
    data: Any,
    methods: Methods | None = None,
    *,
    truth: Any = None,
    results: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    tune: bool = False,
    error: bool | None = None,
    sampling: str | None = None,
    pattern: str | None = None,
    centre: float | None = None,
    ratios: float | Sequence[float] | None = None,
    noises: float | Sequence[float] | None = None,
    seeds: int | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    tolerance: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Run several methods on the same measurements, and score them. A method that fails is a row that says why.

    Args:
        data: A `Problem`; measurements, as `reconstruct` takes them; or an image or a fully sampled scan, which is
            undersampled and is its own truth. Several are a list of files or of loaded inputs, or a dictionary by
            name. A function `generator(seed, …)` that returns a problem and its truth makes random trials.
        methods: Names or solver objects, or a dictionary of them by label.
        truth: The true x, or the true image or full k-space, as an array or a file. Without one, some measurements
            are held out and predicted. Several inputs take one for all, a list, a dictionary, or a folder of files
            that are named after them.
        results: Other programs' images by label, each given as `truth` is. They are scored as rows.
        baseline: The label that paired differences are taken from. Default, with several inputs or seeds:
            `group-lasso`, or else the first.
        tune: Search each method's weight against the truth. Its row is labelled as oracle tuning.
        error: Add each method's expected error, which takes several more runs. Default: that of `auto`, unless there
            are several inputs or seeds.
        sampling: With `pattern` and `centre`, as `simulate` takes them. Default: `fourier`.
        ratios: Measurements over unknowns. Default: 0.25, or one snapshot of a coded aperture.
        noises: Standard deviations of one measurement. Default: 0.
        seeds: The number of times that each setting is drawn. Default: 1.
        vary: The values of a generator's other arguments. Every combination is tried.
        tolerance: The NRMSE up to which a generator's truth counts as recovered. Default: 0.01.
        workers: Share the trials among this many local workers, or with `scheduler` among a cluster's, as `batch` does.
        progress: Show a progress bar on standard error.
        **options: Those of `load`, and the `transform`, `wavelet`, `levels` and `grouping` of `reconstruct`, which
            go to the methods that bring no transform of their own.
    """
    sweep = _given(sampling=sampling, pattern=pattern, centre=centre, ratios=ratios, noises=noises, seeds=seeds)
    design, cases = Design.of(sweep, vary or {}, _given(**options)), cases_of(data, truth, results or {})
    generates = any(callable(case.data) for case in cases)
    if methods is None:
        methods = PROBLEM_METHODS if generates or isinstance(cases[0].data, Problem) else IMAGE_METHODS
    solvers = labelled_solvers(methods, design.transform.get("transform"), results or ())
    labels, is_study = [*solvers, *(results or ())], len(cases) > 1 or (seeds or 1) != 1
    if baseline is not None and baseline not in labels:
        raise unknown_name("baseline", baseline, labels)
    if tolerance is not None and not (generates and isinstance(tolerance, Real) and 0 <= tolerance < math.inf):
        raise InputError("tolerance is the NRMSE at which a generator's truth is recovered. Give 0 or more, or none.")
    if shared := workers is not None or scheduler is not None:
        on_workers.check(workers, scheduler)
    surveys = [_Survey.of(case, design, tune, several=len(cases) > 1) for case in cases]
    trials = [(survey.case, setting) for survey in surveys for setting in survey.settings]
    usual = [label for label, solver in solvers.items() if solver.name == "auto" and not (is_study or generates)]
    contest = Contest(
        solvers=solvers,
        tune=tune,
        tolerance=_USUAL_TOLERANCE if tolerance is None else tolerance,
        expecting=usual if error is None else list(solvers) * error,
        pixels=PIXELS_IN_A_PAGE // (len(trials) * (2 * len(labels) + 2)),
    )
    with progress_bar("runs", len(trials) * len(solvers), progress) as advance:
        if shared:
            outcomes = on_workers.outcomes(contest, design, trials, workers, scheduler, advance)
        else:
            outcomes = [outcome for survey in surveys for outcome in survey.outcomes(contest, design, advance)]
    subjects = {case.name: case.subject for case in cases}
    rows = [replace(row, subject=subjects[row["input"]]) for outcome in outcomes for row in outcome.rows]
    keywords = _given(truth=truth, results=results, baseline=baseline, tune=tune or None, error=error)
    keywords |= _given(**sweep, vary=design.vary or None, tolerance=tolerance, **options)
    if baseline is None and is_study and len(labels) > 1 and not generates:
        baseline = _USUAL_BASELINE if _USUAL_BASELINE in labels else labels[0]
    notes = {survey.case.name: list(survey.notes) for survey in surveys}
    for (case, _), outcome in zip(trials, outcomes, strict=True):
        notes[case.name] += [*outcome.notes, *(f"{row.method} chose {row.chose}." for row in outcome.rows if row.chose)]
    unused = [
        name for name in design.transform if not any(name in shaping_for(s, design.transform) for s in solvers.values())
    ]
    cautions = [f"No method uses the {name} that was given. Leave it out." for name in unused]
    remarks.warn(*cautions, *row_warnings(rows))
    cautions += _by_input({survey.case.name: survey.warnings for survey in surveys})
    return Comparison(
        title=cases[0].name + (f" and {len(cases) - 1} more" if len(cases) > 1 else ""),
        rows=tuple(rows if baseline is None else with_differences(rows, baseline)),
        truth=outcomes[0].truth,
        white=rows[0].scene.white if rows[0].scene else None,
        notes=(*_by_input(notes), _TIME_NOTE),
        warnings=(*cautions, *([tuning.NOTE] if any(row.tuned for row in rows) else [])),
        command=call_text(data, solvers, keywords),
        baseline=baseline,
    )


@dataclass(frozen=True, eq=False)
class _Survey:
    """An input is checked before any work. One of several is then let go until its turn, to spare the memory."""

    case: Case
    settings: list[dict[str, Any]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    plan: Plan | None

    @classmethod
    def of(cls, case: Case, design: Design, tune: bool, several: bool) -> _Survey:
        try:
            with remarks.collected():  # The data keeps what its reader said.
                plan = Plan(case, design)
            if tune and not plan.has_truth:
                raise InputError(
                    "tuning searches for the best score against the truth. Give a --truth, or leave out --tune."
                )
        except InputError as error:
            if not several or case.name in str(error):
                raise
            raise InputError(f"{case.name}: {error}") from error
        return cls(case, plan.settings, plan.notes, plan.warnings, None if several else plan)

    def outcomes(self, contest: Contest, design: Design, advance: Callable[[], None]) -> Iterator[Outcome]:
        with remarks.collected():
            plan = self.plan or Plan(self.case, design)
        return (contest.run(self.case, plan, setting, advance) for setting in self.settings)


def _by_input(said: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence once. One that does not hold for every input names those for which it does."""
    inputs: dict[str, list[str]] = {}
    for name, sentences in said.items():
        for sentence in dict.fromkeys(sentences):
            inputs.setdefault(sentence, []).append(name)

    def named(names: list[str]) -> str:
        more = len(names) - _MOST_INPUTS_NAMED
        return ", ".join(names[:_MOST_INPUTS_NAMED]) + (f" and {more} more" if more > 0 else "")

    return [
        sentence if len(names) == len(said) else f"{named(names)}: {sentence}" for sentence, names in inputs.items()
    ]


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
