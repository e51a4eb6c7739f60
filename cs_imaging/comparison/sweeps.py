"""The measurements that are simulated from a fully sampled source, and how much of it they sample."""

import itertools
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cs_imaging import remarks
from cs_imaging._text import counted
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError
from cs_imaging.imaging.simulation import PATTERNED, default_pattern, sampled_share, simulate
from cs_imaging.report.contents import Row, grouped
from cs_imaging.report.summary import means
from cs_imaging.sampling import PATTERNS

SWEEP_OPTIONS = ("sampling", "pattern", "centre", "ratios", "noises", "seeds")

_DEFAULT_RATIO = 0.25
# Two sampled fractions count as equal if they differ by less than this factor, about one line in twenty.
_EQUAL_FRACTIONS = 1.05
# A pattern that takes every Rth line is tried up to this R, to come near another pattern's fraction.
_MAX_ACCELERATION = 16


def labelled_patterns(patterns: Any) -> dict[str, Any]:
    """Patterns' names, masks' files and masks, by their labels. They come alone, as "A,B", in a list or by label."""
    if isinstance(patterns, Mapping):
        return {str(label): pattern for label, pattern in patterns.items()}
    labelled: dict[str, Any] = {}
    for number, each in enumerate(patterns if isinstance(patterns, list | tuple) else [patterns], 1):
        if isinstance(each, str) and not os.path.exists(each):  # noqa: PTH110
            labelled |= {name.strip(): name.strip() for name in each.split(",")}
        else:
            labelled[os.fspath(each) if isinstance(each, str | os.PathLike) else f"mask {number}"] = each
    return labelled


def is_mask(pattern: Any) -> bool:
    """Whether it is the user's own. A word with no suffix is taken for a pattern's name, even a misspelt one."""
    return pattern is not None and not (isinstance(pattern, str) and (pattern in PATTERNS or "." not in pattern))


@dataclass(frozen=True, eq=False)
class Sweep:
    """Every combination of pattern, ratio, noise level and seed. The arguments are those of `compare`."""

    source: Image | Scan
    sampling: str = "fourier"
    pattern: dict[str, Any] | None = None
    centre: float | None = None
    ratios: Any = None
    noises: Any = 0.0
    seeds: int = 1

    def simulate(self, setting: dict[str, Any]) -> Measurements | Scan:
        pattern = (self.pattern or {}).get(setting["pattern"])
        draw = {"noise": setting["noise"], "seed": setting["seed"]}
        if is_mask(pattern):
            return simulate(self.source, self.sampling, mask=pattern, **draw)
        return simulate(self.source, self.sampling, setting["ratio"], pattern=pattern, centre=self.centre, **draw)

    def settings(self) -> list[dict[str, Any]]:
        """The fields of each trial's rows. Whatever cannot be simulated is refused here, before any work."""
        combinations = itertools.product(self._masks(), _listed(self.noises), range(self.seeds))
        settings = [{"pattern": p, "ratio": r, "noise": noise, "seed": seed} for (p, r), noise, seed in combinations]
        if not settings:
            raise InputError("the patterns, the ratios or the noises are an empty list. Give at least one of each.")
        for setting in settings[:: self.seeds]:
            self._fraction(**setting)
        return settings

    @property
    def note(self) -> str:
        centre = "" if self.centre is None else f", centre {self.centre:g}"
        seeds = counted(self.seeds, "seed")
        return f"The measurements are simulated: {self.sampling} sampling{centre}, with {seeds}. All get the same."

    def _masks(self) -> list[tuple[str | None, float | None]]:
        """Each pattern's label with each of its ratios. The user's own mask has none, nor has a single snapshot."""
        usual = default_pattern(self.sampling) if self.sampling in PATTERNED else None
        patterns: dict[Any, Any] = {usual: None} if self.pattern is None else self.pattern
        drawn = [label for label, pattern in patterns.items() if not is_mask(pattern)]
        if self.ratios is None and len(patterns) > 1:
            # A mask has its own fraction, and so has a pattern whose centre comes on top. The others can follow.
            own = [self._fraction(label, None) for label in patterns if label not in drawn]
            wanted = own[0] if own else max(self._fraction(label, _DEFAULT_RATIO) for label in drawn)
            return [(label, self._ratio_for(label, wanted) if label in drawn else None) for label in patterns]
        if self.ratios is not None and patterns and not drawn:
            raise InputError("a mask has its own ratio. Leave out --ratios, or name a pattern beside the mask.")
        usual_ratio = None if self.sampling == "coded-aperture" else _DEFAULT_RATIO
        ratios = _listed(usual_ratio if self.ratios is None else self.ratios)
        return [(label, ratio) for label in patterns for ratio in (ratios if label in drawn else [None])]

    def _ratio_for(self, label: str, fraction: float) -> float:
        """The ratio at which this pattern samples nearest to that fraction."""
        misses = {}
        for ratio in _DEFAULT_RATIO, round(fraction, 4), *(1 / n for n in range(2, _MAX_ACCELERATION + 1)):
            with suppress(InputError):
                misses[ratio] = abs(self._fraction(label, ratio) / fraction - 1)
            if min(misses.values(), default=1) < (_EQUAL_FRACTIONS - 1) / 2:
                break
        return min(misses, key=misses.__getitem__, default=fraction)

    def _fraction(self, pattern: str | None, ratio: float | None, noise: float = 0.0, seed: int = 0) -> float:
        """Of a scan one slice is enough, unless a mask may differ between slices."""
        sweep = self
        if isinstance(self.source, Scan) and ratio is not None:
            sweep = replace(self, source=replace(self.source, slabs=[self.source.slabs[0]]))
        return sampled_share(sweep.simulate({"pattern": pattern, "ratio": ratio, "noise": noise, "seed": seed}))


def rank_patterns(rows: list[Row], by_ratio: bool) -> None:
    """Note the order of several patterns by the first method's mean PSNR, and warn if they sample unequally."""
    rows = [row for row in rows if row.method == rows[0].method and row.psnr is not None]
    way_out = "Leave out --ratios, and they are drawn alike." if by_ratio else "Give masks that sample equally much."
    for ratio in dict.fromkeys(row.ratio for row in rows if by_ratio and row.ratio is not None) or [None]:
        rivals = grouped((row for row in rows if ratio is None or row.ratio in (ratio, None)), lambda row: row.pattern)
        if len(rivals) < 2:
            continue
        ranked = sorted(((name, means(own)) for name, own in rivals.items()), key=lambda each: -each[1]["psnr"])
        places = (f"{name} ({mean['psnr']:.2f} dB from {mean['sampled']:.1%})" for name, mean in ranked)
        remarks.note(f"The patterns, best first for {rows[0].method}: {', '.join(places)}.")
        fractions = [mean["sampled"] for _, mean in ranked]
        if max(fractions) >= _EQUAL_FRACTIONS * min(fractions):
            remarks.warn(f"The patterns sample unequal shares, which favours the densest. {way_out}")


def _listed(values: Any) -> list[Any]:
    return list(dict.fromkeys(np.ravel(values).tolist()))
