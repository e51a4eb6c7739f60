"""The two ways to shrink an image's parts, (part, set, channel, *grid). A volume is shrunk across each axis in turn."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from cs_imaging import _threads
from cs_imaging._arrays import Array, Shape
from cs_imaging._kernels import matching, patches
from cs_imaging._kernels.simd import LANES
from cs_imaging._kernels.wavelet import WaveletKernel, reach

# The imaginary part holds less detail than the real one, and gains from a lower threshold.
_IMAGINARY = 0.86
# More wavelet levels cost time, and gain nothing. Fewer lose on line sampling.
_LEVELS = 3
# The share of a coefficient's energy that is the mean of its 3×3 neighbours. At 0, only channels are grouped.
_NEIGHBOURS = 0.6
# The gain is 1 − (threshold²/energy)^exponent. ½ would be the group lasso's, and ∞ that of group ℓ0.
_EXPONENT = 0.65
_WAVELETS = ("haar", "db2")

# A group's singular value s is multiplied by (s²/(s² + τ))^(2^squarings).
_SQUARINGS = 1
# Reference patches lie at most this far apart. Closer takes longer, and gains nothing.
_STRIDE = 4
# They start this far from the corner in turn, so that no grid shows.
_SHIFTS = ((0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3), (1, 3), (3, 1))
# Threads take bands of this many rows. It is more than a group can span, so every other band can be added at once.
_BAND = 64
# Planes thinner than this are not worth shrinking.
_THINNEST = 8


class WaveletShrinker:
    """Shrinks groups of neighbouring coefficients of an undecimated transform, with Haar and db2 in turn.

    Each level's threshold is `level_ratio` times that of the next finer one.
    """

    def __init__(self, level_ratio: float, periodic: bool) -> None:
        self.ratios, self.periodic = level_ratio ** np.arange(_LEVELS), periodic
        self.kernels: dict[Shape, WaveletKernel] = {}

    def __call__(self, parts: Array, threshold: float, turn: int) -> Array:
        shrunk, margin = np.empty(parts.shape, np.float32), reach(_LEVELS) // 2 + 2
        sources, targets = _planes(parts, turn), _planes(shrunk, turn)
        for index in np.ndindex(sources.shape[:3]):
            strength = threshold * (_IMAGINARY if index[0] else 1)
            for channels in _channel_groups(parts):
                planes = _padded(sources[index][channels] / strength, margin, self.periodic)
                if planes.shape not in self.kernels:
                    self.kernels[planes.shape] = WaveletKernel(planes.shape, _LEVELS)
                self.kernels[planes.shape](planes, _WAVELETS[turn % 2], self.ratios, _NEIGHBOURS, _EXPONENT)
                np.multiply(_inside(planes, margin, sources.shape), strength, out=targets[index][channels])
        return shrunk


@dataclass(frozen=True)
class PatchShape:
    """Square patches of this `side`, and this many `members` in each group."""

    side: int
    members: int

    @property
    def stride(self) -> int:
        """The pixels between reference patches, which leave no gap."""
        return min(self.side, _STRIDE)


class PatchShrinker:
    """Shrinks the singular values of groups of similar patches, which it matches once, in `parts`."""

    def __init__(self, parts: Array, shape: PatchShape, periodic: bool, turn: int) -> None:
        self.shape, self.periodic, self.turn = shape, periodic, turn
        self.margin = matching.RADIUS + shape.side + shape.stride
        planes = _planes(parts, turn)
        self.groups = {index: self._match(_joined(planes[:, *index])) for index in np.ndindex(planes.shape[1:3])}

    def __call__(self, parts: Array, threshold: float, jointly: bool) -> Array:
        """Real and imaginary parts share their patches' matrix if `jointly`. Each way removes what the other leaves."""
        shrunk = np.empty(parts.shape, np.float32)
        sources, targets = _planes(parts, self.turn), _planes(shrunk, self.turn)
        for index, (bands, weights) in self.groups.items():
            together = [slice(None)] if jointly else [slice(part, part + 1) for part in range(len(parts))]
            for chosen, channels in itertools.product(together, _channel_groups(parts)):
                target = targets[chosen, *index, channels]
                planes = _padded(_joined(sources[chosen, *index, channels]) / threshold, self.margin, self.periodic)
                sums = _inside(self._shrink(planes, bands), self.margin, target.shape)
                np.multiply(sums.reshape(target.shape), weights * threshold, out=target)
        return shrunk

    def _match(self, image: Array) -> tuple[list[Array], Array]:
        """Each band's groups, and for each pixel one over the number of patches that cover it."""
        side, stride = self.shape.side, self.shape.stride
        planes = _padded(image, self.margin, self.periodic)
        width, pixels = planes.shape[2], self._pixels(planes.shape)
        rows, columns = (
            np.arange(-1 - shift % stride, n, stride, dtype=np.int32) + self.margin
            for shift, n in zip(_SHIFTS[self.turn % len(_SHIFTS)], image.shape[1:], strict=True)
        )

        def match(band: Array) -> Array:
            references = (band[:, None] * width + columns).ravel()
            members = np.empty((len(references), self.shape.members), np.int32)
            matching.match(planes, references, pixels, members)
            return members

        starts = np.split(rows, range(_BAND // stride, len(rows), _BAND // stride))
        bands = list(_threads.in_parallel(match, starts, len(starts)))
        cover: Array = np.bincount(np.concatenate(bands).ravel(), minlength=planes[0].size).astype(np.float32)
        for step in (1, width):
            cover = np.sum([np.roll(cover, offset * step) for offset in range(side)], axis=0)
        return bands, 1 / _inside(cover.reshape(-1, width), self.margin, image.shape)

    def _shrink(self, planes: Array, bands: list[Array]) -> Array:
        sums, pixels = np.zeros_like(planes), self._pixels(planes.shape)
        # Unit noise reaches this singular value in a matrix of a group's size.
        level = (math.sqrt(len(pixels)) + math.sqrt(self.shape.members)) ** 2 / 2**_SQUARINGS

        def shrink(members: Array) -> None:
            patches.shrink(planes, members, pixels, level, _SQUARINGS, sums)

        for apart in (bands[::2], bands[1::2]):
            list(_threads.in_parallel(shrink, apart, len(apart)))
        return sums

    def _pixels(self, shape: Shape) -> Array:
        """The flat offsets of a patch's pixels, in all channels."""
        corner = np.indices((shape[0], self.shape.side, self.shape.side)).reshape(3, -1)
        return np.asarray(np.ravel_multi_index(tuple(corner), shape), np.int32)


def _channel_groups(parts: Array) -> list[slice]:
    """The first principal component goes alone: it would drown the others in a common group."""
    return [slice(1), slice(1, None)][: parts.shape[2]]


def _planes(parts: Array, turn: int) -> Array:
    """A view as (part, set, plane, channel, row, column)."""
    if parts.ndim == 5:
        return parts[:, :, None]
    thinnest = 3 + int(np.argmin(parts.shape[3:]))
    return np.moveaxis(parts, thinnest if parts.shape[thinnest] < _THINNEST else 3 + turn % 3, 2)


def _joined(planes: Array) -> Array:
    return planes.reshape(-1, *planes.shape[-2:])


def _padded(planes: Array, margin: int, periodic: bool) -> Array:
    widths = [(0, 0), (margin, margin), (margin, margin + -(planes.shape[2] + 2 * margin) % LANES)]
    return np.ascontiguousarray(np.pad(planes, widths, "wrap" if periodic else "symmetric"))


def _inside(planes: Array, margin: int, shape: Shape) -> Array:
    return planes[..., margin : margin + shape[-2], margin : margin + shape[-1]]
