"""What an input calls for: one trial, a sweep of simulated ones, or a generator's."""

from __future__ import annotations

import inspect
import itertools
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging.assembly.options import INPUT_OPTIONS
from cs_imaging.batches.request import companion_files
from cs_imaging.comparison.cases import Case, absolute
from cs_imaging.comparison.sweeps import Sweep, is_mask, labelled_patterns
from cs_imaging.comparison.trials import ImageTrial, ProblemTrial, Trial
from cs_imaging.comparison.truths import load_truth, truth_for
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.imaging.description import load_any
from cs_imaging.imaging.simulation import is_fully_sampled
from cs_imaging.methods.recipe import TRANSFORM_OPTIONS, Recipe
from cs_imaging.problem import Problem
from cs_imaging.report.contents import Row


@dataclass(frozen=True)
class Design:
    """The arguments of `compare` that say how the trials are made, as far as they were given."""

    sweep: dict[str, Any] = field(default_factory=dict)
    vary: Mapping[str, Iterable[Any]] = field(default_factory=dict)
    transform: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, sweep: dict[str, Any], vary: Mapping[str, Any], options: dict[str, Any]) -> Design:
        for name in options.keys() - {*TRANSFORM_OPTIONS, *INPUT_OPTIONS}:
            raise unknown_name("option of compare", name, (*TRANSFORM_OPTIONS, *INPUT_OPTIONS))
        transform, reading = (
            {n: options[n] for n in names if n in options} for names in (TRANSFORM_OPTIONS, INPUT_OPTIONS)
        )
        Recipe.of("auto", **transform)  # refuses a bad name before any work
        if not (isinstance(seeds := sweep.get("seeds", 1), Integral) and int(seeds) > 0):
            raise InputError(f"seeds is the number of repeats, so it cannot be {seeds!r}. Give 1 or more.")
        if "pattern" in sweep:
            sweep = sweep | {"pattern": labelled_patterns(sweep["pattern"])}
        return cls(sweep, {name: _values(name, values) for name, values in vary.items()}, transform, reading)

    def files(self, cases: Iterable[Case]) -> tuple[str | os.PathLike[str], ...]:
        """Every file that is read, with absolute paths."""
        named = [self.reading[role] for role in companion_files(self.reading)]
        named += filter(is_mask, self.sweep.get("pattern", {}).values())
        named += [each for case in cases for each in (case.data, case.truth, *case.results.values())]
        return tuple(absolute(each) for each in named if isinstance(each, str | os.PathLike))

    def from_anywhere(self) -> Design:
        """With absolute paths, for a worker in another folder."""
        reading = self.reading | {role: absolute(self.reading[role]) for role in companion_files(self.reading)}
        masks = {
            label: absolute(each) if is_mask(each) else each for label, each in self.sweep.get("pattern", {}).items()
        }
        return replace(self, reading=reading, sweep=self.sweep | ({"pattern": masks} if masks else {}))


class Plan:
    """The trials that an input calls for: one for each of `settings`, which are fields of their rows."""

    def __init__(self, case: Case, design: Design) -> None:
        self.case, self._design = case, design
        self._data, self._truth = case.data, case.truth
        self._sweep: Sweep | None = None
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[str, ...] = ()
        if callable(case.data):
            _check_generator(case, design)
        elif design.vary:
            raise InputError("vary holds the arguments of a problem generator, and the input is none. Leave it out.")
        elif not isinstance(case.data, Problem):
            with remarks.collected():  # The data keeps what its reader said.
                self._load()
        elif unused := [*design.sweep, *design.transform, *design.reading]:
            raise InputError(f"a Problem has its own operator and groups. Leave out {', '.join(unused)}.")

    @property
    def settings(self) -> list[dict[str, Any]]:
        if not callable(self._data):
            return self._sweep.settings if self._sweep else [{}]
        vary, seeds = self._design.vary, self._design.sweep.get("seeds", 1)
        points = (dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values()))
        return [{"parameters": point, "seed": seed} for point in points for seed in range(seeds)]

    def trial(self, setting: dict[str, Any], pixels: int) -> Trial:
        """`pixels` is the most that are kept of each picture."""
        if callable(self._data):
            match self._data(seed=setting["seed"], **setting["parameters"]):
                case (data, truth) if truth is not None:
                    return Plan(Case("", data, truth), replace(self._design, sweep={}, vary={})).trial({}, pixels)
            raise InputError("a generator must return a problem and its truth. End it with: return problem, truth")
        if isinstance(self._data, Problem):
            return ProblemTrial(self._data, self._truth, pixels)
        data = self._sweep.simulate(setting) if self._sweep else self._data
        return ImageTrial(data, self._truth, self._design.transform, pixels)

    def check(self, tune: bool) -> None:
        """Refuse, before any work, a tuning or another program's result that cannot be scored."""
        if tune and self._truth is None and not callable(self._data):
            raise InputError(
                "tuning searches for the best score against the truth. Give a --truth, or leave out --tune."
            )
        if not self.case.results:
            return
        if self._truth is None:
            raise InputError(
                "another program has seen the samples that would be held out. Give a --truth for --result."
            )
        if len(self.settings) > 1:
            raise InputError(
                "a --result belongs to one set of measurements, and here are several. Write each with 'simulate', "
                "and give those as the inputs, with --truth."
            )
        with remarks.collected():
            trial = self.trial(self.settings[0], 0)
            for label, result in self.case.results.items():
                trial.read(label, result)
        if self._sweep:
            self.notes += (f"A given result is taken to come from those of 'simulate {self._sweep.flags}'.",)

    def _load(self) -> None:
        origin, reading, sweep = self._data, self._design.reading, self._design.sweep
        self._data = load_any(origin, **reading)
        if sweep or isinstance(self._data, Image) or (self._truth is None and _is_full(self._data)):
            if isinstance(self._data, Measurements):
                raise InputError("the input is already measurements. Leave out --sampling, --ratios and the like.")
            if self._truth is not None:
                raise InputError("the input will be undersampled, so it is its own truth. Leave out --truth.")
            self._sweep = Sweep(self._data, **sweep)
            measured = self._sweep.simulate(self._sweep.settings[0])
            self._truth, self.notes = truth_for(measured, self._data, origin), (self._sweep.note,)
        elif self._truth is not None:
            self._truth = truth_for(self._data, load_truth(self._truth, reading), self._truth)
        elif "mask" in reading:
            self.notes = ("If the input is fully sampled but for --mask, give it as --truth too, to score against it.",)
        self.warnings = () if self._truth is None else self._truth.warnings


def _is_full(data: Any) -> bool:
    return isinstance(data, Scan) and all(slab.mask is not None and is_fully_sampled(slab.mask) for slab in data.slabs)


def _values(name: str, values: Any) -> list[Any]:
    values = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not (values and any(all(isinstance(value, kind) for value in values) for kind in (Real, str))):
        raise InputError(f"vary gives {name} no plain values. Give a list of numbers, or one of words.")
    if (
        name in {spec.name for spec in fields(Row)} - {"ratio", "noise", "pattern", "transform", "sampled"}
        or name == "label"
    ):
        raise InputError(f"vary cannot hold {name}, which is a column of the table. Give that argument another name.")
    return list(dict.fromkeys(values))


def _check_generator(case: Case, design: Design) -> None:
    given = [*design.sweep.keys() - {"seeds"}, *["truth"] * (case.truth is not None), *["results"] * bool(case.results)]
    if given:
        raise InputError(f"a generator makes its own problems. Leave out {given[0]}, and give its arguments in vary.")
    try:
        inspect.signature(case.data).bind(seed=0, **design.vary)
    except TypeError as error:
        raise InputError(f"a generator takes seed and the names in vary as keywords, but: {error}.") from None
