"""The measurements that are simulated from a fully sampled source."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from cs_imaging._text import counted
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError
from cs_imaging.imaging.simulation import check_simulation, default_pattern, simulate


@dataclass(frozen=True)
class Sweep:
    """Every combination of ratio, noise level and seed. The arguments are those of `compare`."""

    sampling: str = "fourier"
    pattern: str | None = None
    ratios: Any = 0.25
    noises: Any = 0.0
    seeds: int = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.seeds, Integral) and self.seeds > 0):
            raise InputError(f"seeds is the number of repeats, so it cannot be {self.seeds!r}. Give 1 or more.")
        if not self.settings:
            raise InputError("the ratios or the noises are an empty list. Give at least one of each.")
        for setting in self.settings:
            check_simulation(self.sampling, pattern=self.pattern, **setting)

    @property
    def settings(self) -> list[dict[str, Any]]:
        combinations = itertools.product(_listed(self.ratios), _listed(self.noises), range(self.seeds))
        return [{"ratio": ratio, "noise": noise, "seed": seed} for ratio, noise, seed in combinations]

    def simulate(self, source: Image | Scan, setting: dict[str, Any]) -> Measurements | Scan:
        return simulate(source, self.sampling, pattern=self.pattern, **setting)

    @property
    def note(self) -> str:
        pattern = "" if self.sampling == "gaussian" else f" ({self.pattern or default_pattern(self.sampling)})"
        ratios = ", ".join(f"{ratio:g}" for ratio in _listed(self.ratios))
        note = f"The measurements are simulated: {self.sampling} sampling{pattern} at ratio {ratios}"
        return f"{note}, with {counted(self.seeds, 'seed')}. Every method gets the same ones."


def _listed(values: Any) -> Iterable[Any]:
    return dict.fromkeys(np.ravel(values).tolist())
