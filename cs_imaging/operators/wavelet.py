"""Periodic wavelet transforms of any size: orthogonal, and undecimated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from numbers import Integral

import numpy as np

from cs_imaging._arrays import Array, Constant, Shape, as_floating, real_type
from cs_imaging.errors import InputError
from cs_imaging.groups import Groups
from cs_imaging.operators.base import Operator, checked_axes, checked_shape, lazy

# By default levels are added while the longest axis keeps this length. A shorter band is mostly wrapped edge.
_COARSEST_LENGTH = 8
# Each undecimated level stores the image three times over (seven in 3-D), so the default stops sooner.
_UNDECIMATED_LEVELS = 3
# No image has 2³⁰ pixels along an axis.
_MAX_LEVELS = 30
_SUGGESTION = "Use haar, db1 to db38, sym2 to sym20 or coif1 to coif17."


class Wavelet(Operator):
    """From an image to its orthogonal wavelet coefficients, which have the same shape. `.H` is the inverse.

    At each level, each axis of the approximation splits its n samples into ⌈n/2⌉ of approximation, which come first,
    and ⌊n/2⌋ of detail. The last sample of an odd length passes to the approximation unchanged, which keeps the
    transform orthogonal at any size. Where all lengths stay even, it is PyWavelets' `periodization` mode.

    Args:
        shape: The image's shape.
        wavelet: The PyWavelets name of an orthogonal wavelet.
        levels: Default: as many as leave 8 samples along the longest axis.
        axes: The axes to transform; default: all.

    >>> Wavelet((4,), "haar", levels=2)([1, 1, 3, 3]).round(12) + 0
    array([ 4., -2.,  0.,  0.])
    """

    is_isometry = is_coisometry = True

    def __init__(
        self, shape: Shape, wavelet: str = "db4", levels: int | None = None, axes: Sequence[int] | None = None
    ) -> None:
        self.in_shape = self.out_shape = checked_shape(shape)
        self.wavelet, self.axes = _checked_name(wavelet), checked_axes(axes, self.in_shape)
        self.levels = _default_levels(self.in_shape, self.axes) if levels is None else _checked_levels(levels)

    @lazy
    def groups(self) -> Groups:
        """A coefficient's values along the axes that are not transformed, such as channels, form a group."""
        return Groups.blocks(self.out_shape, _across_channels(self.in_shape, self.axes))

    def forward(self, x: Array) -> Array:
        coefficients = x.copy()
        for level in range(self.levels):
            self._filter(coefficients[self._approximation(level)], inverse=False)
        return coefficients

    def adjoint(self, y: Array) -> Array:
        image = as_floating(y).copy()
        for level in reversed(range(self.levels)):
            self._filter(image[self._approximation(level)], inverse=True)
        return image

    def _approximation(self, level: int) -> tuple[slice, ...]:
        lengths = [math.ceil(n / 2**level) if axis in self.axes else n for axis, n in enumerate(self.in_shape)]
        return tuple(slice(length) for length in lengths)

    def _filter(self, band: Array, inverse: bool) -> None:
        filtered = band
        for axis in self.axes:
            if band.shape[axis] > 1:
                filtered = _apply(_split(self.wavelet, band.shape[axis], inverse), filtered, axis)
        band[...] = filtered


class UndecimatedWavelet(Operator):
    """From an image to its shift-invariant wavelet bands, shaped (band, *shape). A tight frame: `.H` undoes it.

    Band 0 is the approximation. The details follow from the coarsest level to the finest, 2ᵈ − 1 to a level for d axes,
    in the order of PyWavelets' `swtn` (ad, da, dd). The arguments are those of `Wavelet`, with up to 3 levels.
    """

    is_isometry = True

    def __init__(
        self, shape: Shape, wavelet: str = "db4", levels: int | None = None, axes: Sequence[int] | None = None
    ) -> None:
        self.in_shape = checked_shape(shape)
        self.wavelet, self.axes = _checked_name(wavelet), checked_axes(axes, self.in_shape)
        default = min(_default_levels(self.in_shape, self.axes), _UNDECIMATED_LEVELS)
        self.levels = default if levels is None else _checked_levels(levels)
        self._orientations = 2 ** len(self.axes) - 1
        self.out_shape = (1 + self.levels * self._orientations, *self.in_shape)

    @lazy
    def groups(self) -> Groups:
        """The orientations and channels of one place and level form a group. The approximation is unpenalised."""
        places = Groups.blocks(self.in_shape, _across_channels(self.in_shape, self.axes))
        levels = np.repeat(np.arange(self.levels), self._orientations)
        details = (levels[:, None] * places.count + places.owners).ravel()
        owners = np.concatenate([np.full(places.size, self.levels * places.count), details])
        return Groups(owners.size, owners, unpenalised=places.size)

    def forward(self, x: Array) -> Array:
        coefficients = np.empty(self.out_shape, x.dtype)
        for level in range(self.levels):
            bands = [x]
            for axis in self.axes:
                filters = _dilated(self.wavelet, self.in_shape[axis], level, False)
                bands = [_apply(one, band, axis) for band in bands for one in filters]
            x = bands[0]
            np.stack(bands[1:], out=coefficients[self._details(level)])
        coefficients[0] = x
        return coefficients

    def adjoint(self, y: Array) -> Array:
        y = as_floating(y)
        image = y[0].copy()
        for level in reversed(range(self.levels)):
            bands = [image, *y[self._details(level)]]
            for axis in reversed(self.axes):
                low, high = _dilated(self.wavelet, self.in_shape[axis], level, True)
                pairs = zip(bands[::2], bands[1::2], strict=True)
                bands = [_apply(low, smooth, axis) + _apply(high, detail, axis) for smooth, detail in pairs]
            (image,) = bands
        return np.ascontiguousarray(image)

    def _details(self, level: int) -> slice:
        start = 1 + (self.levels - 1 - level) * self._orientations
        return slice(start, start + self._orientations)


def _across_channels(shape: Shape, axes: tuple[int, ...]) -> list[int]:
    return [1 if axis in axes else length for axis, length in enumerate(shape)]


def _default_levels(shape: Shape, axes: tuple[int, ...]) -> int:
    return max(1, int(math.log2(max(shape[axis] for axis in axes) / _COARSEST_LENGTH)))


def _checked_levels(levels: int) -> int:
    if not isinstance(levels, Integral) or not 0 <= levels <= _MAX_LEVELS:
        raise InputError(f"a wavelet cannot have {levels!r} levels. Give a small whole number, such as 4.")
    return int(levels)


def _checked_name(wavelet: str) -> str:
    name = str(wavelet).lower()
    _filters(name)
    return name


@cache
def _filters(name: str) -> Array:
    """The low-pass and high-pass filters, as two rows."""
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(f"unknown wavelet {name!r}. {_SUGGESTION}")
    filters = np.array(pywt.Wavelet(name).filter_bank[:2])
    taps = filters.shape[1]
    # Checked, not looked up: PyWavelets calls `dmey` orthogonal, but it is so only to two digits.
    for shift in range(0, taps, 2):
        if not np.allclose(filters[:, shift:] @ filters[:, : taps - shift].T, np.eye(2) * (shift == 0), 0, 1e-9):
            raise InputError(f"the wavelet {name} is not orthogonal, so its adjoint does not invert it. {_SUGGESTION}")
    return filters


@lru_cache(maxsize=256)
def _split(name: str, length: int, transposed: bool) -> Constant:
    """One level along one axis, as an orthogonal matrix."""
    filters = _filters(name)
    taps, half = filters.shape[1], length // 2
    band, place, tap = np.indices((2, half, taps)).reshape(3, -1)
    rows = band * (length - half) + place
    columns = (2 * place + taps // 2 - tap) % (2 * half)
    values = filters[band, tap]
    if length % 2:
        rows, columns, values = np.append(rows, half), np.append(columns, length - 1), np.append(values, 1)
    return _sparse(length, rows, columns, values, transposed)


@lru_cache(maxsize=256)
def _dilated(name: str, length: int, level: int, transposed: bool) -> list[Constant]:
    """The circulant low-pass and high-pass matrices of one undecimated level along one axis."""
    filters = _filters(name) / math.sqrt(2)
    taps = filters.shape[1]
    rows, tap = np.indices((length, taps)).reshape(2, -1)
    columns = (rows + 2**level * (taps // 2 - tap)) % length
    return [_sparse(length, rows, columns, values[tap], transposed) for values in filters]


def _sparse(size: int, rows: Array, columns: Array, values: Array, transposed: bool) -> Constant:
    """A square matrix from its entries. Those that share a place are added."""
    from scipy.sparse import csr_array

    return Constant(csr_array((values, (columns, rows) if transposed else (rows, columns)), shape=(size, size)))


def _apply(matrix: Constant, x: Array, axis: int) -> Array:
    """A real matrix along one axis. Complex values pass through it as pairs of real ones."""
    lines = np.ascontiguousarray(x.swapaxes(0, axis))
    result = matrix.like(x) @ lines.reshape(len(lines), -1).view(real_type(x.dtype))
    return result.view(x.dtype).reshape(lines.shape).swapaxes(0, axis)
