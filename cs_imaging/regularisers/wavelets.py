"""Groups of neighbouring coefficients in an undecimated wavelet transform.

It descends from translation-invariant denoising (Coifman and Donoho, 1995) and neighbourhood shrinkage (Cai and
Silverman, 2001).
"""

from __future__ import annotations

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.wavelet import WaveletKernel, reach
from cs_imaging.regularisers.base import OnRealParts, planes_of
from cs_imaging.regularisers.planes import channel_groups, inside, padded

# More levels cost time and gain nothing. Fewer lose on line sampling.
LEVELS = 3
# A coefficient's energy e is w·(the mean over its 3×3 neighbours) + (1 − w)·(its own). At 0 only channels are grouped.
NEIGHBOUR_WEIGHT = 0.6
# A coefficient is multiplied by max(0, 1 − (σ²/e)^p). p = ½ would be the group lasso, and p = ∞ group ℓ0.
SHRINKAGE_EXPONENT = 0.65


class WaveletShrinkage(OnRealParts):
    """Shrinks groups of neighbouring coefficients, with Haar and db2 in turn.

    Args:
        level_ratio: Each level's threshold over that of the next finer one. The finest has the threshold `sigma`.
    """

    def __init__(self, level_ratio: float) -> None:
        self.ratios = level_ratio ** np.arange(LEVELS)
        self._kernels: dict[Shape, WaveletKernel] = {}

    def shrink(self, parts: Array, sigma: float, shrunk: Array) -> None:
        margin = reach(LEVELS) // 2 + 2
        sources, targets = planes_of(parts, self.iteration), planes_of(shrunk, self.iteration)
        wavelet = ("haar", "db2")[self.iteration % 2]
        for index in np.ndindex(sources.shape[:2]):
            for channels in channel_groups(parts):
                planes = padded(sources[index][None, channels], margin, periodic=len(parts) == 2)
                if planes.shape not in self._kernels:
                    self._kernels[planes.shape] = WaveletKernel(planes.shape, LEVELS)
                self._kernels[planes.shape](planes, wavelet, sigma * self.ratios, NEIGHBOUR_WEIGHT, SHRINKAGE_EXPONENT)
                targets[index][channels] = inside(planes, margin, sources.shape)
