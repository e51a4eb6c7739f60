"""What an input calls for: one trial, or a sweep of simulated ones."""

from __future__ import annotations

from typing import Any

from cs_imaging.comparison.sweeps import Sweep
from cs_imaging.comparison.trials import ImageTrial, ProblemTrial, Trial
from cs_imaging.comparison.truths import load_truth, truth_for
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.imaging.description import load_any
from cs_imaging.imaging.pipeline import INPUT_OPTIONS
from cs_imaging.imaging.recipe import TRANSFORM_OPTIONS, Recipe
from cs_imaging.imaging.simulation import is_fully_sampled
from cs_imaging.problem import Problem
from cs_imaging.solvers.registry import find_solver


class Plan:
    """The trials that an input calls for: one for each of `settings`."""

    def __init__(self, data: Any, truth: Any, sweep: dict[str, Any], options: dict[str, Any]) -> None:
        for name in options.keys() - {*TRANSFORM_OPTIONS, *INPUT_OPTIONS}:
            raise unknown_name("option of compare", name, (*TRANSFORM_OPTIONS, *INPUT_OPTIONS))
        self._sweep: Sweep | None = Sweep(**sweep) if sweep else None
        self._transform = {name: options[name] for name in TRANSFORM_OPTIONS if name in options}
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self._data, self._truth = data, truth
        if not isinstance(data, Problem):
            Recipe(solver=find_solver("zero-filled"), **self._transform)  # refuses a bad wavelet before any work
            self._load({name: options[name] for name in INPUT_OPTIONS if name in options})
        elif sweep or options:
            raise InputError(f"a Problem has its own operator and groups. Leave out {', '.join(sweep | options)}.")
        self.has_truth = self._truth is not None
        self.settings = self._sweep.settings if self._sweep else [{}]

    def _load(self, reading: dict[str, Any]) -> None:
        origin, self._data = self._data, load_any(self._data, **reading)
        if self._sweep or isinstance(self._data, Image) or (self._truth is None and _is_full(self._data)):
            if isinstance(self._data, Measurements):
                raise InputError("the input is already measurements. Leave out --sampling, --ratios and the like.")
            if self._truth is not None:
                raise InputError("the input will be undersampled, so it is its own truth. Leave out --truth.")
            self._sweep = self._sweep or Sweep()
            sparsest = min(self._sweep.settings, key=lambda setting: (setting["ratio"], -setting["noise"]))
            measured = self._sweep.simulate(self._data, sparsest)
            self._truth, self.notes = truth_for(measured, self._data, origin), (*measured.notes, self._sweep.note)
        else:
            self.notes = self._data.notes
            if self._truth is not None:
                self._truth = truth_for(self._data, load_truth(self._truth, reading), self._truth)
        self.warnings = () if self._truth is None else self._truth.warnings

    def trial(self, setting: dict[str, Any]) -> Trial:
        if isinstance(self._data, Problem):
            return ProblemTrial(self._data, self._truth)
        data = self._sweep.simulate(self._data, setting) if self._sweep else self._data
        trial = ImageTrial(data, self._truth, self._transform)
        if setting == self.settings[0]:
            trial.warm_up()
        return trial


def _is_full(data: Scan | Measurements) -> bool:
    return isinstance(data, Scan) and all(slab.mask is not None and is_fully_sampled(slab.mask) for slab in data.slabs)
