"""How hard a kind of measurement is: the less the data pins down, the more slowly the threshold must fall."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cs_imaging._arrays import Array, inner
from cs_imaging.methods.default.state import State

# A part of the image counts as measured well if one step towards the data restores this share of it.
MIN_GAIN = 0.7
# A picture has holes if this share of its missing pixels have no measured neighbour.
MIN_HOLE_FRACTION = 0.1
# Below this sampled fraction, a picture's edges are mostly extrapolated, which takes longer in inverse proportion.
WELL_SAMPLED = 0.4


@dataclass(frozen=True, kw_only=True)
class Regime:
    """The settings for one kind of measurement.

    Attributes:
        first_threshold: The wavelet threshold falls from here, as a share of a bright pixel. 0: it need not fall.
        level_ratio: Each wavelet level's threshold over that of the next finer one. White aliasing needs a low one.
        slowdown: A multiple s of the wavelet iterations asked for. Those of the final stage take (1 + s)/2.
        patch: The default side of a patch.
        annealing: The final stage's threshold starts at this multiple of its last value.
        is_low_pass: One or two detectors measure the low frequencies well.
    """

    first_threshold: float
    level_ratio: float
    slowdown: float
    patch: int
    annealing: float
    is_low_pass: bool = False


# Three or more coils, which undo much of the aliasing themselves.
PARALLEL_IMAGING = Regime(first_threshold=0.026, level_ratio=0.85, slowdown=1, patch=4, annealing=1.5)
# One or two detectors that measure the low frequencies: the centre of k-space, a blur, or every pixel.
LOW_PASS = replace(PARALLEL_IMAGING, slowdown=3, is_low_pass=True)
# Random patterns, scattered pixels and snapshots, which miss low and high frequencies alike.
INCOHERENT = Regime(first_threshold=0.2, level_ratio=0.2, slowdown=8, patch=5, annealing=4)
# Wavelets would flatten the first filling of a hole, and a patch has to reach across it.
HOLES = replace(INCOHERENT, first_threshold=0, patch=8, annealing=8)


def regime_of(state: State) -> Regime:
    A = state.problem.A
    if state.coils > 1:
        return PARALLEL_IMAGING if state.coils > 2 else LOW_PASS
    if A.pixel_mask is not None and not A.pixel_mask.all():
        return HOLES if _has_holes(state.layout.view(A.pixel_mask)) else INCOHERENT
    # A blur passes most of an image's energy, however wide it is. As many random patterns as pixels pass half.
    is_blur = state.sampled_fraction >= 1 and state.data_gain > MIN_GAIN
    if not is_blur and _low_frequency_gain(state) <= MIN_GAIN:
        return INCOHERENT
    return _low_pass_picture(state.sampled_fraction) if state.problem.real else LOW_PASS


def _low_pass_picture(sampled_fraction: float) -> Regime:
    """A real patch holds half as many numbers as a complex one, so it takes a wider one to match as surely."""
    factor = float(np.clip(WELL_SAMPLED / sampled_fraction, 1, INCOHERENT.slowdown / LOW_PASS.slowdown))
    return replace(
        LOW_PASS, slowdown=factor * LOW_PASS.slowdown, annealing=factor * LOW_PASS.annealing, patch=INCOHERENT.patch
    )


def _has_holes(measured: Array) -> bool:
    """Among very few pixels the gaps are wide too, but wavelets close those better. An empty plane is no hole."""
    from scipy import ndimage

    planes = measured[measured.any((-2, -1))]
    if planes.all():
        return False
    near = ndimage.maximum_filter(planes, 3, axes=(-2, -1))
    return bool(planes[near].mean() > 1 / 2 and np.count_nonzero(~near) > MIN_HOLE_FRACTION * np.count_nonzero(~planes))


def _low_frequency_gain(state: State) -> float:
    """The share that one step towards the data restores of an image of 8×8 random blocks."""
    blocks = np.random.default_rng(0).standard_normal((*state.x.shape[:-2], 8, 8))
    rows, columns = (np.arange(n) * 8 // n for n in state.x.shape[-2:])
    probe = (blocks - blocks.mean())[..., rows[:, None], columns].astype(state.dtype)
    return inner(probe, state.preconditioned(state.normal(probe))) / (inner(probe, probe) or 1)
