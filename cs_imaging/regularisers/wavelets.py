"""Groups of neighbouring coefficients in an undecimated wavelet transform.

It descends from translation-invariant denoising (Coifman and Donoho, 1995) and neighbourhood shrinkage (Cai and
Silverman, 2001).
"""

from __future__ import annotations

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels.wavelet import WaveletKernel, reach
from cs_imaging.regularisers.planes import channel_groups, inside, padded, planes_of

# The imaginary part holds less detail than the real one, and gains from a lower threshold.
_IMAGINARY = 0.86
# More wavelet levels cost time, and gain nothing. Fewer lose on line sampling.
_LEVELS = 3
# The share of a coefficient's energy that is the mean of its 3×3 neighbours. At 0, only channels are grouped.
_NEIGHBOURS = 0.6
# The gain is 1 − (threshold²/energy)^exponent. ½ would be the group lasso's, and ∞ that of group ℓ0.
_EXPONENT = 0.65
_WAVELETS = ("haar", "db2")


class WaveletShrinker:
    """Shrinks groups of neighbouring coefficients of an undecimated transform, with Haar and db2 in turn.

    Each level's threshold is `level_ratio` times that of the next finer one.
    """

    def __init__(self, level_ratio: float, periodic: bool) -> None:
        self.ratios, self.periodic = level_ratio ** np.arange(_LEVELS), periodic
        self.kernels: dict[Shape, WaveletKernel] = {}

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        shrunk, margin = np.empty(parts.shape, np.float32), reach(_LEVELS) // 2 + 2
        sources, targets = planes_of(parts, turn), planes_of(shrunk, turn)
        for index in np.ndindex(sources.shape[:3]):
            strength = threshold * (_IMAGINARY if index[0] else 1)
            for channels in channel_groups(parts):
                planes = padded(sources[index][channels], margin, self.periodic)
                if planes.shape not in self.kernels:
                    self.kernels[planes.shape] = WaveletKernel(planes.shape, _LEVELS)
                self.kernels[planes.shape](planes, _WAVELETS[turn % 2], strength * self.ratios, _NEIGHBOURS, _EXPONENT)
                targets[index][channels] = inside(planes, margin, sources.shape)
        return shrunk
