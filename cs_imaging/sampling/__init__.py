"""Sampling masks for centred k-space, or for pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.errors import InputError, shape_text, unknown_name
from cs_imaging.sampling.patterns import COUNTED, Request, check_centre
from cs_imaging.sampling.protocols import PROTOCOLS

__all__ = ["PATTERNS", "mask"]

_DRAW = COUNTED | PROTOCOLS
PATTERNS = tuple(_DRAW)


def mask(
    pattern: str,
    shape: Sequence[int],
    acceleration: float,
    *,
    seed: int | Sequence[int] = 0,
    centre: float | None = None,
    flat: bool = False,
    real: bool = False,
    frame: int = 0,
) -> Array:
    """A Boolean mask that samples one position in `acceleration`. Frequency zero is at index n // 2.

    The count does not depend on the seed. It is the nearest whole number for points, and within 2% for `random-lines`
    and `regular-lines`: where whole lines cannot come that near, the outermost line is cut short. The last five
    patterns take only whole lines, and choose them along the last axis but one.

    Args:
        pattern: One of `PATTERNS`.

            - `variable-density`: random points, denser towards the centre.
            - `uniform`: random points of one density, with no centre unless `centre` asks for it.
            - `poisson-disc`: random points that keep their distance, denser towards the centre.
            - `random-lines`: whole lines along the last axis (the readout), denser towards the centre.
            - `regular-lines`: the same lines, evenly spaced outside the centre.
            - `radial`: the grid points nearest to evenly spaced spokes; in 3-D, a stack of stars.
            - `equispaced`: fastMRI's. Its centre counts, and the other lines are spaced widely enough to pay for it.
            - `fastmri-random`: the same centre, and other lines at random, all equally likely.
            - `every-nth`: a scanner's. Exactly every nth line, and the centre on top, which does not count.
            - `partial-fourier`: all lines but the first ones. For 6/8, the acceleration is 4/3.
            - `interleaved`: every nth line, one further on in each `frame` and along each leading axis.
        shape: The size of the mask, with any number of axes.
        acceleration: The number of positions per sample: 1 or more.
        seed: A whole number, or several.
        centre: The width of the fully sampled centre; below 1, its share of an axis. Default: 24, or less where the
            mask is small or sparse. For fastMRI's patterns, 8% at acceleration 4 and 4% at 8. For `interleaved`, none.
        flat: Give the centre no preference, as suits pixels.
        real: The image is real, so that frequencies k and −k say the same. Outside its centre, `variable-density`
            then takes only one of the two for as long as it can.
        frame: Which of a series this is, for `interleaved`.

    >>> int(mask("poisson-disc", (64, 64), 4).sum())
    1024
    """
    if pattern not in _DRAW:
        raise unknown_name("pattern", pattern, _DRAW)
    check_centre(centre)
    shape = tuple(np.atleast_1d(shape).tolist())
    if not shape or not all(isinstance(length, int) and length > 0 for length in shape):
        raise InputError(f"a mask cannot have shape {shape_text(shape)}. Give whole numbers above zero.")
    size = math.prod(shape)
    if not (isinstance(acceleration, Real) and 1 <= float(acceleration) <= size):
        raise InputError(f"the acceleration cannot be {acceleration!r}. For {shape_text(shape)}, give 1 to {size}.")
    if not isinstance(frame, Integral):
        raise InputError(f"the frame cannot be {frame!r}. Give a whole number.")
    if np.asarray(seed).dtype.kind not in "iu" or np.min(seed) < 0:
        raise InputError(f"the seed cannot be {seed!r}. Give a whole number, 0 or more.")
    count, rng = round(size / float(acceleration)), np.random.default_rng(seed)
    request = Request(shape, count, float(acceleration), rng, centre, flat, real, frame)
    return np.ones(shape, bool) if count == size else _DRAW[pattern](request)
