"""Group shrinkage of shift-invariant wavelets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.penalties.base import Shrinker
from cs_imaging.problem import Problem
from cs_imaging.solvers.base import Solver, Step
from cs_imaging.solvers.options import option
from cs_imaging.solvers.proximal_gradient import proximal_gradient


@dataclass
class _Shrinker(Shrinker):
    wavelet: str
    threshold: float

    def prox(self, x: Array, step: float) -> Array:
        from cs_imaging._kernels.wavelet import WaveletKernel

        parts = np.stack([x.real, x.imag] if np.iscomplexobj(x) else [x]) / self.threshold
        flat = parts.reshape(-1, *x.shape[-3:]).astype(np.float32)
        rows, columns = x.shape[-2:]
        padded = np.pad(flat, [(0, 0), (0, 0), (12, 12), (12, 12 + -(columns + 24) % 16)], "wrap")
        kernel = WaveletKernel((len(padded[0]), *padded.shape[2:]), 2)
        for planes in padded:
            kernel(planes, self.wavelet, np.array([1, 0.8]), np.array([0, 0.4, 0.3, 0.3], "f"), 0.6)
        parts = padded[..., 12 : 12 + rows, 12 : 12 + columns].reshape(parts.shape) * self.threshold
        return (parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]).astype(x.dtype)


@dataclass(frozen=True, kw_only=True)
class WaveletGroups(Solver):
    """Shrink groups of neighbouring coefficients in a shift-invariant wavelet transform. Fast, for real images."""

    name = "wavelet-groups"
    on_images = True
    tunable = "threshold"

    threshold: float | None = option(None, "Larger smooths more. Default: from the noise.", minimum=0)

    def steps(self, problem: Problem) -> Iterator[Step]:
        scale = float(np.percentile(np.abs(problem.back_projection), 99)) * problem.step or 1
        last = self.threshold or 0.003 * scale
        thresholds = [*np.geomspace(0.05 * scale, last, 24).tolist(), *[last] * 16]
        shrinkers = (_Shrinker(("haar", "db2")[i % 2], t) for i, t in enumerate(thresholds))
        return proximal_gradient(problem, shrinkers, momentum_limit=0.9, restart=False)
