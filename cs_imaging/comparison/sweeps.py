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
from cs_imaging.imaging.simulation import PATTERNED, check_simulation, default_pattern, simulate

_USUAL_RATIO = 0.25


@dataclass(frozen=True)
class Sweep:
    """Every combination of ratio, noise level and seed. The arguments are those of `compare`."""

    sampling: str = "fourier"
    pattern: str | None = None
    centre: float | None = None
    ratios: Any = None
    noises: Any = 0.0
    seeds: int = 1

    def __post_init__(self) -> None:
        check_seeds(self.seeds)
        if not self.settings:
            raise InputError("the ratios or the noises are an empty list. Give at least one of each.")
        for setting in self.settings:
            check_simulation(self.sampling, pattern=self.pattern, centre=self.centre, **setting)

    @property
    def settings(self) -> list[dict[str, Any]]:
        combinations = itertools.product(self._ratios, _listed(self.noises), range(self.seeds))
        return [{"ratio": ratio, "noise": noise, "seed": seed} for ratio, noise, seed in combinations]

    @property
    def sparsest(self) -> dict[str, Any]:
        """The setting that is the likeliest to be refused."""
        return min(self.settings, key=lambda setting: setting["ratio"] or 0)

    def simulate(self, source: Image | Scan, setting: dict[str, Any]) -> Measurements | Scan:
        return simulate(source, self.sampling, pattern=self.pattern, centre=self.centre, **setting)

    @property
    def note(self) -> str:
        note = f"The measurements are simulated: {self.sampling} sampling"
        if self.sampling in PATTERNED:
            centre = "" if self.centre is None else f", centre {self.centre:g}"
            note += f" ({self.pattern or default_pattern(self.sampling)}{centre})"
        if None not in self._ratios:
            note += f" at ratio {', '.join(f'{ratio:g}' for ratio in self._ratios)}"
        return f"{note}, with {counted(self.seeds, 'seed')}. Every method gets the same ones."

    @property
    def flags(self) -> str:
        """What makes the command `simulate` write the first setting's measurements."""
        given = {"sampling": self.sampling, "pattern": self.pattern, "centre": self.centre} | self.settings[0]
        return " ".join(f"--{name} {value}" for name, value in given.items() if value is not None)

    @property
    def _ratios(self) -> Iterable[Any]:
        """With none, a coded aperture takes one snapshot."""
        usual = None if self.sampling == "coded-aperture" else _USUAL_RATIO
        return _listed(usual if self.ratios is None else self.ratios)


def check_seeds(seeds: Any) -> None:
    if not (isinstance(seeds, Integral) and int(seeds) > 0):
        raise InputError(f"seeds is the number of repeats, so it cannot be {seeds!r}. Give 1 or more.")


def _listed(values: Any) -> Iterable[Any]:
    return dict.fromkeys(np.ravel(values).tolist())
