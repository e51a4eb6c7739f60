"""What an input calls for: one trial, a sweep of simulated ones, or a generator's."""

import inspect
import itertools
from collections.abc import Iterable
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging.assembly.options import INPUT_OPTIONS
from cs_imaging.comparison.cases import Case
from cs_imaging.comparison.sweeps import SWEEP_OPTIONS, Sweep
from cs_imaging.comparison.trials import ImageTrial, ProblemTrial, Trial
from cs_imaging.comparison.truths import load_truth, truth_for
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError
from cs_imaging.imaging.description import load_any
from cs_imaging.imaging.simulation import is_fully_sampled
from cs_imaging.methods.recipe import TRANSFORM_OPTIONS
from cs_imaging.problem import Problem
from cs_imaging.report.contents import Row

# The columns of the table that a generator's argument would overwrite. Those that describe a setting are free.
_TAKEN = {"label", *(spec.name for spec in fields(Row))} - {"ratio", "noise", "pattern", "transform", "sampled"}


class Plan:
    """The trials that an input calls for: one for each of `settings`, which are fields of their rows."""

    def __init__(self, case: Case) -> None:
        self.case, self._data, self._truth = case, case.data, case.truth
        self.settings: list[dict[str, Any]] = [{}]
        self._sweep: Sweep | None = None
        if callable(case.data):
            self.settings = _generator_settings(case)
        elif "vary" in case.options:
            raise InputError("vary holds the arguments of a problem generator, and the input is none. Leave it out.")
        elif not isinstance(case.data, Problem):
            self._load()
        elif case.options:
            raise InputError(f"a Problem has its own operator and groups. Leave out {', '.join(case.options)}.")

    def trial(self, setting: dict[str, Any], pixels: int) -> Trial:
        """`pixels` is the most that are kept of each picture."""
        if callable(self._data):
            match self._data(seed=setting["seed"], **setting["parameters"]):
                case (data, truth) if truth is not None:
                    options = self.case.given((*TRANSFORM_OPTIONS, *INPUT_OPTIONS))
                    return Plan(Case("", data, truth, {}, options)).trial({}, pixels)
            raise InputError("a generator must return a problem and its truth. End it with: return problem, truth")
        if isinstance(self._data, Problem):
            return ProblemTrial(self._data, self._truth, pixels)
        data = self._sweep.simulate(setting) if self._sweep else self._data
        return ImageTrial(data, self._truth, self.case.given(TRANSFORM_OPTIONS), pixels)

    def check(self, tune: bool) -> None:
        """Refuse, before any work, a tuning or another program's result that cannot be scored."""
        if tune and self._truth is None and not callable(self._data):
            raise InputError("tuning searches for the best score against the truth. Give --truth, or leave out --tune.")
        if not self.case.results:
            return
        if self._truth is None:
            raise InputError("another program has seen the samples that would be held out. Give --truth for --result.")
        if len(self.settings) > 1:
            raise InputError(
                "a --result belongs to one set of measurements, and here are several. Write each with 'simulate', "
                "and give those as the inputs, with --truth."
            )
        trial = self.trial(self.settings[0], 0)
        for label, result in self.case.results.items():
            trial.read(label, result)
        if self._sweep:
            remarks.note("A given result is taken to come from what 'simulate' writes with these options, and seed 0.")

    def _load(self) -> None:
        reading, sweep = self.case.given(INPUT_OPTIONS), self.case.given(SWEEP_OPTIONS)
        with remarks.collected():  # The data keeps what its reader said.
            self._data = load_any(self.case.data, **reading)
            truth = None if self._truth is None else load_truth(self._truth, reading)
        if sweep or isinstance(self._data, Image) or (truth is None and _is_full(self._data)):
            if isinstance(self._data, Measurements):
                raise InputError("the input is already measurements. Leave out --sampling, --ratios and the like.")
            if truth is not None:
                raise InputError("the input will be undersampled, so it is its own truth. Leave out --truth.")
            self._sweep = Sweep(self._data, **sweep)
            self.settings = self._sweep.settings()
            remarks.note(self._sweep.note)
            self._truth = truth_for(self._sweep.simulate(self.settings[0]), self._data, self.case.data)
        elif truth is not None:
            self._truth = truth_for(self._data, truth, self.case.truth)
        elif "mask" in reading:
            remarks.note("If the input is fully sampled but for --mask, give it as --truth too, to score against it.")


def _is_full(data: Any) -> bool:
    return isinstance(data, Scan) and all(slab.mask is not None and is_fully_sampled(slab.mask) for slab in data.slabs)


def _generator_settings(case: Case) -> list[dict[str, Any]]:
    """Every combination of the values in `vary`, with every seed."""
    given = [*case.given(SWEEP_OPTIONS).keys() - {"seeds"}, *["truth"] * (case.truth is not None)]
    given += ["results"] * bool(case.results)
    if given:
        raise InputError(f"a generator makes its own problems. Leave out {given[0]}, and give its arguments in vary.")
    vary = {name: _values(name, values) for name, values in case.options.get("vary", {}).items()}
    try:
        inspect.signature(case.data).bind(seed=0, **vary)
    except TypeError as error:
        raise InputError(f"a generator takes seed and the names in vary as keywords, but: {error}.") from None
    points = (dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values()))
    return [{"parameters": point, "seed": seed} for point in points for seed in range(case.options.get("seeds", 1))]


def _values(name: str, values: Any) -> list[Any]:
    if name in _TAKEN:
        raise InputError(f"vary cannot hold {name}, which is a column of the table. Give that argument another name.")
    values = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not (values and any(all(isinstance(value, kind) for value in values) for kind in (Real, str))):
        raise InputError(f"vary gives {name} no plain values. Give a list of numbers, or one of words.")
    return list(dict.fromkeys(values))
