"""`compare`: from whatever the user has to a table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

from cs_imaging import remarks
from cs_imaging.assembly.options import INPUT_OPTIONS
from cs_imaging.batches import cluster
from cs_imaging.comparison.cases import Case, cases_of, source_text
from cs_imaging.comparison.contest import TUNING_WARNING, Contest, Outcome, default_methods, label_for, labelled_methods
from cs_imaging.comparison.outside import is_function
from cs_imaging.comparison.plan import Plan
from cs_imaging.comparison.result import Comparison
from cs_imaging.comparison.sweeps import rank_patterns
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.methods.recipe import TRANSFORM_OPTIONS, Recipe
from cs_imaging.problem import Problem
from cs_imaging.progress import progress_bar
from cs_imaging.report.contents import Row, row_warnings
from cs_imaging.report.scenes import PIXELS_IN_A_PAGE, Scene

_DEFAULT_BASELINE = "group-lasso"
_DEFAULT_TOLERANCE = 0.01
_MAX_INPUTS_NAMED = 3
_TIME_NOTE = "A time is the wall time of a whole run. Iterations leave out those that chose the weight and the start."

# Each trial's input and setting.
Trials = list[tuple[Case, dict[str, Any]]]


def compare(
    data: Any,
    methods: Any = None,
    *,
    truth: Any = None,
    results: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    tune: bool = False,
    error: bool | None = None,
    sampling: str | None = None,
    pattern: Any = None,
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
        methods: Names, solver objects, `Regulariser`s or functions, or a dictionary of them by label. For each slice
            `function(kspace, mask)` gets centred k-space as (contrast, coil, *grid) and its mask as
            (contrast, 1, *grid), and returns the image as (contrast, *grid).
        truth: The true x, or the true image or full k-space, as an array or a file. Without one, some measurements
            are held out and predicted. Several inputs take one for all, a list, a dictionary, or a folder of files
            that are named after them.
        results: Other programs' images by label, each given as `truth` is. They are scored as rows.
            Like a function's image, each has a scan's measured samples put back if it gains from that, as ours have.
        baseline: The label that paired differences are taken from. Default, with several inputs or seeds:
            `group-lasso@wavelet` or `group-lasso`, or else the first.
        tune: Search each method's weight against the truth. Its row is labelled as oracle tuning.
        error: Add each method's expected error, which takes several more runs. Default: that of `auto`, unless there
            are several inputs or seeds.
        sampling: With `centre`, as `simulate` takes them. Default: `fourier`.
        pattern: A pattern's name, or a mask as an array or a file. Several, as a list or a dictionary by label, are
            ranked. With no `ratios` they are drawn to sample equally much: as much as the first mask, if there is one.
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
    for name in options.keys() - {*TRANSFORM_OPTIONS, *INPUT_OPTIONS}:
        raise unknown_name("option of compare", name, (*TRANSFORM_OPTIONS, *INPUT_OPTIONS))
    options |= {"sampling": sampling, "pattern": pattern, "centre": centre, "ratios": ratios, "noises": noises}
    options = _given(**options, seeds=seeds, vary=vary or None)
    cases = cases_of(data, truth, results or {}, options)
    generates, transform = any(callable(case.data) for case in cases), cases[0].given(TRANSFORM_OPTIONS)
    Recipe.of("auto", **transform)  # refuses a bad name before any work
    if methods is None:
        methods = default_methods(not (generates or isinstance(cases[0].data, Problem)), transform.get("transform"))
    labelled = labelled_methods(methods)
    labels = _checked_labels(labelled, results or {}, baseline)
    if seeds is not None and not (isinstance(seeds, Integral) and seeds > 0):
        raise InputError(f"seeds is the number of repeats, so it cannot be {seeds!r}. Give 1 or more.")
    if tolerance is not None and not (generates and isinstance(tolerance, Real) and 0 <= tolerance < math.inf):
        raise InputError("tolerance is the NRMSE at which a generator's truth is recovered. Give 0 or more, or none.")
    if on_workers := workers is not None or scheduler is not None:
        cluster.check(workers, scheduler)
    keywords = _given(truth=truth, results=results, baseline=baseline, tune=tune or None, error=error)
    keywords |= _given(**options, tolerance=tolerance)
    arguments = [source_text(data), source_text(methods), *(f"{k}={source_text(v)}" for k, v in keywords.items())]

    # Every input is checked before any work, and then let go until its turn, to spare the memory.
    trials, notes, cautions = [], {}, {}
    for case in cases:
        with remarks.collected() as said:
            plan = _checked_plan(case, tune, several=len(cases) > 1)
        trials += [(case, setting) for setting in plan.settings]
        notes[case.name], cautions[case.name] = said.notes, said.warnings
    is_study = len(cases) > 1 or (seeds or 1) > 1
    usual = [label for label, method in labelled.items() if "auto" in (label, method) and not (is_study or generates)]
    contest = Contest(
        methods=labelled,
        tune=tune,
        tolerance=_DEFAULT_TOLERANCE if tolerance is None else tolerance,
        expecting=usual if error is None else labels * error,
        pixels=PIXELS_IN_A_PAGE // (len(trials) * (2 * len(labels) + 2)),
    )
    with progress_bar("runs", len(trials) * len(labelled), progress) as advance:
        if on_workers:
            outcomes = _run_on_workers(contest, trials, workers, scheduler, advance)
        else:
            outcomes = list(_run_here(contest, trials, plan, advance))

    if baseline is not None or (is_study and len(labels) > 1 and not generates):
        baseline = label_for(baseline or _DEFAULT_BASELINE, labels) or labels[0]
    rows: list[Row] = []
    for (case, _), (own, noted) in zip(trials, outcomes, strict=True):
        rows += [replace(row, subject=case.subject, difference=_lead(row, own, baseline)) for row in own]
        notes[case.name] += [*noted, *(f"{row.method} chose {row.chose}." for row in own if row.chose)]
    with remarks.collected() as said:
        _warn_of_unused(transform, labelled.values(), rows)
        rank_patterns(rows, by_ratio=ratios is not None)
    remarks.warn(*said.warnings, *row_warnings(rows))
    scene = rows[0].scene or Scene()
    return Comparison(
        title=cases[0].name + (f" and {len(cases) - 1} more" if len(cases) > 1 else ""),
        rows=tuple(rows),
        truth=None if scene.truth is None else scene.truth[scene.first_shown],
        white=scene.white,
        notes=(*_by_input(notes), _TIME_NOTE, *said.notes),
        warnings=(*said.warnings, *_by_input(cautions), *[TUNING_WARNING] * any(row.tuned for row in rows)),
        command=f"cs_imaging.compare({', '.join(arguments)})",
        baseline=baseline,
        files=tuple(file for case in cases for file in case.files),
    )


def _checked_labels(methods: Mapping[str, Any], results: Mapping[str, Any], baseline: str | None) -> list[str]:
    if not (labels := [*methods, *results]):
        raise InputError("there are no methods to compare. Name some, or leave them out for the default ones.")
    if twice := [label for label in results if label in methods]:
        raise InputError(f"{twice[0]} names both a method and a --result. Give the result another name.")
    if baseline is not None and label_for(baseline, labels) is None:
        raise unknown_name("baseline", baseline, labels)
    return labels


def _checked_plan(case: Case, tune: bool, several: bool) -> Plan:
    try:
        (plan := Plan(case)).check(tune)
    except InputError as error:
        if not several or case.name in str(error):
            raise
        raise InputError(f"{case.name}: {error}") from error
    return plan


def _run_here(contest: Contest, trials: Trials, plan: Plan, advance: Callable[[], None]) -> Iterator[Outcome]:
    """`plan` is that of any input, which then need not be read again."""
    for case, setting in trials:
        with remarks.collected():  # A plan has had its say when it was checked.
            plan = plan if plan.case is case else Plan(case)
        yield contest.run(plan, setting, advance)


def _run_on_workers(
    contest: Contest, trials: Trials, workers: int | None, scheduler: Any, advance: Callable[[], None]
) -> list[Outcome]:
    """In the trials' order. What is done is never lost: a trial that does not come back is rows that say why."""
    jobs = (partial(_run_on_worker, contest, case.from_anywhere(), setting) for case, setting in trials)
    outcomes = [contest.lost(*trial, "the cluster was lost before this trial ended.") for trial in trials]
    with cluster.connected(scheduler, workers) as client, suppress(ConnectionError):
        for number, end in cluster.outcomes(client, jobs):
            outcomes[number] = contest.lost(*trials[number], str(end)) if isinstance(end, BaseException) else end
            for _ in contest.methods:
                advance()
    return outcomes


def _run_on_worker(contest: Contest, case: Case, setting: dict[str, Any], _: int | None) -> Outcome:
    with cluster.on_worker():
        return contest.run(Plan(case), setting, lambda: None)


def _lead(row: Row, rivals: list[Row], baseline: str | None) -> float | None:
    """The decibels by which a row is above the baseline's of the same trial, in PSNR or else in held-out error."""

    def decibels(row: Row) -> float:
        if row.psnr is not None:
            return row.psnr
        return -20 * math.log10(row.held_out) if row.held_out else math.nan

    lead = decibels(row) - next((decibels(rival) for rival in rivals if rival.method == baseline), math.nan)
    return lead if math.isfinite(lead) else None


def _warn_of_unused(transform: dict[str, Any], methods: Iterable[Any], rows: list[Row]) -> None:
    used = {name for method in methods if not is_function(method) for name in Recipe.usable(method, transform)}
    if any(row.transform == transform.get("transform") for row in rows):
        used.add("transform")
    remarks.warn(*(f"No method uses the {name} that was given. Leave it out." for name in transform.keys() - used))


def _by_input(said: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence once. One that does not hold for every input names those for which it does."""
    inputs: dict[str, list[str]] = {}
    for name, sentences in said.items():
        for sentence in dict.fromkeys(sentences):
            inputs.setdefault(sentence, []).append(name)

    def named(names: list[str]) -> str:
        more = len(names) - _MAX_INPUTS_NAMED
        return ", ".join(names[:_MAX_INPUTS_NAMED]) + (f" and {more} more" if more > 0 else "")

    return [
        sentence if len(names) == len(said) else f"{named(names)}: {sentence}" for sentence, names in inputs.items()
    ]


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
