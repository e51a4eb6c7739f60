"""Clusters of similar patches as an exact tight frame.

It descends from patch-based nonlocal operators (Qu et al., 2014) and from learning a basis for each class of patches
(Zhan et al., 2016).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import _threads
from cs_imaging._arrays import (
    Array,
    Constant,
    Shape,
    as_floating,
    complex_type,
    finite_copy,
)
from cs_imaging._kernels.clusters import clustered, gather, scatter
from cs_imaging.errors import InputError, shape_text
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator, lazy
from cs_imaging.operators.layout import Axes, Layout
from cs_imaging.operators.rotation import Rotation

T = TypeVar("T")

# The default patch by the number of axes that it spans, time first. Larger ones gain nothing.
_PATCH = {2: (4, 4), 3: (2, 3, 3), 4: (2, 2, 2, 2)}
# Clustering compares patch − 0.7·mean(patch): the same edge at another brightness is nearly as good a match.
_MEAN_REMOVED = 0.7
# It also compares positions. A distance of one pixel counts as a difference of 0.001 times a bright pixel.
_POSITION_WEIGHT = 0.001
# Only the first principal channels are compared. The others hold little but noise.
_GUIDING_CHANNELS = 3
# The clusters are split into tasks for threads. Their number is fixed, so that rounding does not depend on the threads.
_PARTS = 4


class Patches(Operator):
    """From an image to coefficients in which images like `guide` are nearly sparse. A tight frame: `.H` undoes it.

    The guide's smooth phase is taken out, and channels are turned into its principal components. All patches, taken
    periodically, are sorted into clusters that are alike in the guide. Each cluster's mean patch is kept unpenalised,
    and the rest is turned into the principal axes that the cluster has in the guide. One axis across a cluster's
    members is one of the `groups`. For the guide its norm is a singular value, so group ℓ0 bounds each cluster's rank.

    Args:
        guide: A first image, in the unknown's shape. A problem in this transform starts from it.
        axes: The names of its axes, as in `Problem`. Patches reach along `time`, and span no other channels.
        patch: The side of a patch, or one for each of time, z, y and x that the image has. Default: 4 in a plane.
        members: The patches in a cluster.

    >>> image = np.add.outer(np.arange(6.0), np.arange(5.0))
    >>> W = Patches(image)
    >>> np.allclose(W.H(W(image)), image)
    True
    """

    is_isometry = True
    guide: Array

    def __init__(
        self, guide: ArrayLike, axes: Axes = None, *, patch: int | Sequence[int] | None = None, members: int = 32
    ) -> None:
        self.guide = finite_copy(guide, "the guide")
        self.in_shape, self._layout = self.guide.shape, Layout(self.guide.shape, axes)
        frames, space = self._layout.frames or 1, self._layout.out_shape[2:]
        self._grid = (frames, *space) if frames > 1 else space
        self.patch, self.members = _checked_patch(patch, self._grid), members
        if not (isinstance(members, int) and members > 1):
            raise InputError(f"members counts the patches in a cluster, so it cannot be {members!r}. Give 2 or more.")

        image = self._layout.view(self.guide).astype(np.result_type(self.guide, float))
        image /= np.percentile(np.abs(image), 99) or np.abs(image).max() or 1
        self._rotation = Rotation(
            image, shared_phase=frames > 1 == image.shape[1] // frames, mixes_channels=frames == 1
        )
        planes = self._planes(image)
        clusters, rows = -(-planes.shape[2] // members), math.prod(self.patch)
        self._counts = np.minimum(planes.shape[2] - members * np.arange(clusters), members)
        self._table_shape = (*planes.shape[:2], clusters, rows, members)
        self.out_shape = (math.prod(self._table_shape[:-1]) * (members + 1),)
        self._pixels = [self._clustered_pixels(channels) for channels in planes]
        self._axes = Constant(self._principal_axes(planes))

    def forward(self, x: Array) -> Array:
        planes = self._planes(self._layout.view(x)) * math.prod(self.patch) ** -0.5
        coefficients = np.empty(self.out_shape, planes.dtype)
        (details, means), axes = self._tables(coefficients), self._axes.like(planes)

        def analyse(plane: tuple[int, int], part: slice) -> None:
            centred = np.empty_like(details[plane][part])
            gather(planes[plane], self._pixels[plane[0]][part], self._counts[part], centred, means[plane][part])
            np.matmul(axes[plane][part], centred, out=details[plane][part])

        self._by_part(analyse)
        return coefficients

    def adjoint(self, y: Array) -> Array:
        y = self._as_coefficients(as_floating(y))
        (details, means), axes = self._tables(y), self._axes.like(y)

        def synthesise(plane: tuple[int, int], part: slice) -> Array:
            image = np.zeros(math.prod(self._grid), y.dtype)
            centred = axes[plane][part].conj().mT @ details[plane][part]
            scatter(centred, means[plane][part].copy(), self._pixels[plane[0]][part], self._counts[part], image)
            return image

        sets, channels = self._table_shape[:2]
        planes = np.reshape(self._by_part(synthesise), (sets, channels, _PARTS, -1)).sum(2)
        return np.ascontiguousarray(self._layout.restored(self._image(planes * math.prod(self.patch) ** -0.5)))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.guide, float)

    @lazy
    def groups(self) -> Groups:
        count = math.prod(self._table_shape[:-1])
        owners = np.repeat(np.arange(count + 1), [*[self.members] * count, count])
        return Groups(owners.size, owners, unpenalised=count)

    def _planes(self, image: Array) -> Array:
        """The rotated image as (set, channel, pixel), with time counted among the pixels."""
        by_frame = self._rotation.turned(image).reshape(
            len(image), self._layout.frames or 1, -1, math.prod(image.shape[2:])
        )
        return np.ascontiguousarray(by_frame.swapaxes(1, 2).reshape(len(image), by_frame.shape[2], -1))

    def _image(self, planes: Array) -> Array:
        """The inverse of `_planes`."""
        by_frame = planes.reshape(*planes.shape[:2], self._layout.frames or 1, -1)
        return self._rotation.restored(by_frame.swapaxes(1, 2).reshape(self._layout.out_shape))

    def _as_coefficients(self, y: Array) -> Array:
        return np.ascontiguousarray(y, y.dtype if self._rotation.phase is None else complex_type(y.dtype))

    def _tables(self, coefficients: Array) -> tuple[Array, Array]:
        """Views of the details, (set, channel, cluster, axis, member), and of the means."""
        details, means = np.split(coefficients, [math.prod(self._table_shape)])
        return details.reshape(self._table_shape), means.reshape(self._table_shape[:-1])

    def _by_part(self, work: Callable[[tuple[int, int], slice], T]) -> list[T]:
        sets, channels, clusters = self._table_shape[:3]
        parts = [slice(part * clusters // _PARTS, (part + 1) * clusters // _PARTS) for part in range(_PARTS)]
        tasks = [((own, channel), part) for own in range(sets) for channel in range(channels) for part in parts]
        return list(_threads.in_parallel(lambda task: work(*task), tasks, len(tasks)))

    def _clustered_pixels(self, channels: Array) -> Array:
        """The flat index of each pixel, as (cluster, pixel of the patch, member)."""
        places = np.arange(channels.shape[1], dtype=np.int32).reshape(self._grid)
        wrapped = np.pad(places, [(0, side - 1) for side in self.patch], "wrap")
        patches = np.lib.stride_tricks.sliding_window_view(wrapped, self.patch).reshape(places.size, -1)
        values = [channel.real.astype(np.float32)[patches] for channel in channels[:_GUIDING_CHANNELS]]
        positions = np.indices(self._grid, np.float32).reshape(len(self._grid), -1).T * np.float32(_POSITION_WEIGHT)
        features = np.hstack([*(own - _MEAN_REMOVED * own.mean(1, keepdims=True) for own in values), positions])
        order = np.resize(clustered(features, self.members), (len(self._counts), self.members))
        return np.ascontiguousarray(patches[order].swapaxes(1, 2))

    def _principal_axes(self, planes: Array) -> Array:
        """For each cluster, the unitary matrix whose rows are its axes, the strongest first."""

        def fit(plane: tuple[int, int], part: slice) -> Array:
            pixels = self._pixels[plane[0]][part]
            centred, means = np.empty(pixels.shape, planes.dtype), np.empty(pixels.shape[:2], planes.dtype)
            gather(planes[plane], pixels, self._counts[part], centred, means)
            return np.linalg.eigh(centred @ centred.conj().mT)[1].conj().mT[:, ::-1]

        return np.concatenate(self._by_part(fit)).reshape(*self._table_shape[:-1], -1)


class PatchesOfParts(Patches):
    """`Patches` of a complex image, with its real and imaginary parts as channels. It is linear over the reals only.

    Once the smooth phase is out, the imaginary part is mostly noise. In groups of its own, it can be removed.
    """

    def _planes(self, image: Array) -> Array:
        planes = super()._planes(image)
        return np.concatenate([planes.real, planes.imag], axis=1)

    def _image(self, planes: Array) -> Array:
        real, imaginary = np.split(planes, 2, axis=1)
        return super()._image(real + 1j * imaginary)

    def _as_coefficients(self, y: Array) -> Array:
        return np.ascontiguousarray(y.real)


def _checked_patch(patch: int | Sequence[int] | None, grid: Shape) -> Shape:
    sides = np.atleast_1d(_PATCH[len(grid)] if patch is None else patch)
    if sides.dtype.kind not in "iu" or sides.min() < 1 or sides.shape not in ((1,), (len(grid),)):
        raise InputError(f"a patch of {patch!r} does not fit {shape_text(grid)}. Give one side, or one for each axis.")
    return tuple(np.minimum(sides, grid).tolist())
