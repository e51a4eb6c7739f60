"""Any denoiser as a prior (Venkatakrishnan, Bouman and Wohlberg, 2013)."""

from collections.abc import Callable

import numpy as np

from cs_imaging._arrays import Array, require_finite
from cs_imaging.errors import InputError, shape_text
from cs_imaging.regularisers.planes import planes_of


class Denoising:
    """Calls `denoise(plane, sigma)` on each real plane of an image's parts."""

    def __init__(self, denoise: Callable[[Array, float], Array]) -> None:
        self.denoise = denoise

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        denoised = np.empty(parts.shape, np.float32)
        sources, targets = planes_of(parts, turn), planes_of(denoised, turn)
        for index in np.ndindex(sources.shape[:4]):
            plane = np.asarray(self.denoise(sources[index].copy(), threshold))
            if plane.shape != sources.shape[4:] or plane.dtype.kind not in "fiu":
                raise InputError(
                    f"the denoiser was given a real plane of {shape_text(sources.shape[4:])}, and returned "
                    f"{shape_text(plane.shape)} of {plane.dtype}. It must return a real array of the same shape."
                )
            require_finite(plane, "the denoiser's result")
            targets[index] = plane
        return denoised
