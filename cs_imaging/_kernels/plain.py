"""The plain form of each fused kernel, in array operations: its definition and its test.

Each has its kernel's name and arguments, and runs in its place on arrays that are not NumPy's, or if compiling is
turned off. They keep to the array API standard, but for `add_at`, and do not import numba.
"""

import math
from collections.abc import Sequence
from typing import Any

from cs_imaging._arrays import Array, is_tensor, namespace

_ROOT_3 = math.sqrt(3)
# The wavelets' low-pass filters, scaled for a tight frame.
LOW_PASS = {
    "haar": (0.5, 0.5),
    "db2": tuple(tap / 8 for tap in (1 + _ROOT_3, 3 + _ROOT_3, 3 - _ROOT_3, 1 - _ROOT_3)),
}
# Wavelet thresholds are raised to this, so that 1/threshold² fits single precision.
MIN_THRESHOLD = 1e-12
# Block matching searches from −8 to 7 pixels along each axis, so that a row of candidates fills a SIMD vector.
RADIUS = 8
# τ is raised to this fraction of a patch group's energy, which keeps (I + G/τ)⁻¹ accurate in single precision.
MIN_RELATIVE_LEVEL = 2e-6
# A cluster's principal direction is estimated from at most this number of its points.
MAX_SAMPLES = 96
# A rough direction cuts a cluster as well as the exact one does.
POWER_ITERATIONS = 4
# It stands in for zero in a divisor.
TINY = 1e-30


def add_at(target: Array, indices: Array, values: Array) -> None:
    """`target.flat[indices] += values`, where indices may repeat and `target` is contiguous.

    The standard has no scatter-add, so each array library needs its own line here.
    """
    flat: Any = _flat(target)
    if is_tensor(target):
        flat.index_add_(0, _flat(indices), _flat(values))
    else:
        namespace(target).add.at(flat, _flat(indices), _flat(values))


def _flat(array: Array) -> Array:
    return namespace(array).reshape(array, (-1,))


def _take(array: Array, indices: Array) -> Array:
    """`array.flat[indices]`."""
    return _flat(array)[indices]


def fft2(images: Array, inverse: bool, centred: bool = False) -> Array:
    """The orthonormal FFT along the last two axes. Both origins are at index n // 2 if `centred`, or else at 0."""
    fft, axes = namespace(images).fft, (-2, -1)
    if centred:
        return fft.fftshift(fft2(fft.ifftshift(images, axes=axes), inverse), axes=axes)
    return (fft.ifftn if inverse else fft.fftn)(images, axes=axes, norm="ortho")


class SenseNormal:
    """x ↦ Σ_c S_cᴴ F⁻¹ W F S_c x on images (set, contrast, y, x): the normal operator of SENSE.

    Args:
        maps: S, the coil maps (set, coil, y, x).
        weights: W, (contrast, ky, kx), with frequency zero at index 0: a sampling mask, or a NUFFT's Toeplitz kernel.
            If it is larger than the images, they are padded with zeros. One may stand for all contrasts.
    """

    def __init__(self, maps: Array, weights: Array) -> None:
        xp = namespace(maps)
        self.maps = xp.astype(maps[:, :, None, ...], xp.complex64, copy=False)
        self.weights = xp.astype(weights, xp.float32, copy=False)

    def __call__(self, x: Array) -> Array:
        xp = namespace(x)
        coil_images = xp.sum(self.maps * x[:, None, ...], axis=0)
        kspace = xp.fft.fftn(coil_images, s=self.weights.shape[-2:], axes=(-2, -1))
        coil_images = xp.fft.ifftn(self.weights * kspace, axes=(-2, -1))[..., : x.shape[-2], : x.shape[-1]]
        return xp.sum(xp.conj(self.maps) * coil_images, axis=1)


def descend(image: Array, back_projection: Array, normal: Array) -> tuple[Array, float]:
    """From x, Aᴴy and AᴴAx: Aᴴ(y − Ax), and ‖y‖² − ‖y − Ax‖². The latter is near ‖y‖², so it needs double precision."""
    descent = back_projection - normal
    return descent, _inner(image, back_projection) + _inner(image, descent)


def step(image: Array, descent: Array, correction: Array, length: float, memory: float) -> Array:
    """The image plus its new `correction`, which is length · descent + memory · correction, and replaces the old."""
    correction[...] = length * descent + memory * correction
    return image + correction


def extrapolate(image: Array, previous: Array, momentum: float) -> tuple[Array, float, float]:
    """image + momentum · update, for the update from `previous`, and the norms of the update and of the image."""
    update = image - previous
    return image + momentum * update, math.sqrt(_inner(update, update)), math.sqrt(_inner(image, image))


def _inner(a: Array, b: Array) -> float:
    """The real part of aᴴb, with the rows added up in double precision."""
    xp = namespace(a)
    return float(xp.sum(xp.real(xp.vecdot(a, b)), dtype=xp.float64))


def shrink_wavelet(
    planes: Array, wavelet: str, thresholds: Sequence[float] | Array, neighbour_weight: float, exponent: float
) -> None:
    """Shrink the details of the undecimated wavelet transform of `planes` (channel, row, column), in place.

    A coefficient is multiplied by max(0, 1 − (threshold²/energy)^exponent). The planes are periodic here, and the
    kernel treats their edges otherwise, so the two agree only beyond `wavelet.reach` of an edge.

    Args:
        planes: Real. For the kernel, their width is a multiple of `simd.LANES`.
        wavelet: A key of `LOW_PASS`.
        thresholds: One for each level, from the finest.
        neighbour_weight: w in energy = (1 − w)·e + w·(the mean of e over 3×3 neighbours in the band), where e is a
            coefficient's mean square over the channels.
        exponent: ½ is soft thresholding, and ∞ would be hard thresholding. The power is `_octave_power`.
    """
    xp, low = namespace(planes), LOW_PASS[wavelet]
    filters = low, [tap * (-1) ** k for k, tap in enumerate(reversed(low))]

    def filtered(image: Array, band: tuple[int, int], step: int) -> Array:
        """Low-pass (0) or high-pass (1) along rows and columns. The opposite step gives the adjoint."""
        for axis, which in zip((-2, -1), band, strict=True):
            first, *others = (tap * xp.roll(image, -k * step, axis=axis) for k, tap in enumerate(filters[which]))
            image = sum(others, first)
        return image

    def shrunk(image: Array, level: int) -> Array:
        if level == len(thresholds):
            return image
        step, threshold = 2**level, max(float(thresholds[level]), MIN_THRESHOLD)
        total = filtered(shrunk(filtered(image, (0, 0), step), level + 1), (0, 0), -step)
        for band in (0, 1), (1, 0), (1, 1):
            details = filtered(image, band, step)
            energy = xp.mean(details**2, axis=0)
            energy = (1 - neighbour_weight) * energy + neighbour_weight * _mean_of_nine(energy, step)
            gain = 1 - _octave_power(xp.clip(energy / threshold**2, 1, 1 / TINY), -exponent)
            total = total + filtered(gain * details, band, -step)
        return total

    planes[...] = shrunk(planes, 0)


def _mean_of_nine(planes: Array, step: int) -> Array:
    """The mean over each pixel's periodic 3×3 neighbourhood, whose pixels lie `step` apart."""
    xp = namespace(planes)
    for axis in -2, -1:
        planes = (xp.roll(planes, step, axis=axis) + planes + xp.roll(planes, -step, axis=axis)) / 3
    return planes


def _octave_power(base: Array, exponent: float) -> Array:
    """2^(exponent · log₂ base), with both functions interpolated linearly between powers of two."""
    xp = namespace(base)
    octave = xp.floor(xp.log2(base))
    logarithm = exponent * (octave + base / 2**octave - 1)
    octave = xp.floor(logarithm)
    return 2**octave * (1 + logarithm - octave)


def match(planes: Array, references: Array, centres: Array, pixels: Array, members: Array) -> None:
    """Block matching: the patches within `RADIUS` of a centre that are nearest to a reference in squared distance.

    A patch's place is the flat index of its first pixel. The kernel compares distances to 15 bits.

    Args:
        planes: (channel, row, column), padded so that every candidate lies inside.
        references: The places of the reference patches.
        centres: For each reference, the place around which to search. One that is its own centre comes first.
        pixels: The flat offsets of a patch's pixels from its place, in all channels.
        members: The result: places, as (reference, member), with the nearest first.
    """
    xp = namespace(planes)
    shifts = xp.arange(-RADIUS, RADIUS, dtype=centres.dtype, device=centres.device)
    offsets = _flat(shifts[:, None] * planes.shape[-1] + shifts)
    candidates, own = centres[:, None] + offsets, references[:, None]
    patches, distances = _take(planes, own[..., None] + pixels), xp.empty_like(candidates, dtype=planes.dtype)
    for first in range(0, offsets.shape[0], 2 * RADIUS):  # A row of candidates at a time bounds the memory.
        row = slice(first, first + 2 * RADIUS)
        distances[:, row] = xp.sum((_take(planes, candidates[:, row, None] + pixels) - patches) ** 2, axis=-1)
    distances[(candidates == own) & (offsets == 0)] = -1
    nearest = xp.argsort(distances, axis=1, stable=True)[:, : members.shape[1]]
    members[...] = centres[:, None] + _take(offsets, nearest)


def shrink(planes: Array, members: Array, pixels: Array, level: float, sums: Array) -> None:
    """Shrink the singular values of each group of patches, and add the patches to `sums`, at their places.

    A group is a matrix Y with a row for each member and a column for each pixel, less the mean patch. Multiplying it
    by (I − (I + YYᵀ/τ)⁻¹)² multiplies each singular value s by (s²/(s² + τ))², with no decomposition.

    Args:
        planes: (channel, row, column). The kernel reads up to three floats beyond a patch.
        members: (group, member), from `match`. The kernel needs a multiple of `simd.LANES` members.
        pixels: The flat offsets of a patch's pixels from its place, in all channels.
        level: τ.
        sums: The result, in the shape of `planes`.
    """
    xp, indices = namespace(planes), members[..., None] + pixels
    patches = _take(planes, indices)
    mean = xp.mean(patches, axis=1, keepdims=True)
    centred = patches - mean
    energy = xp.sum(centred**2, axis=(1, 2), keepdims=True)
    levels = xp.clip(MIN_RELATIVE_LEVEL * energy, max(float(level), TINY), None)
    identity = xp.eye(members.shape[1], dtype=planes.dtype, device=planes.device)
    gain = identity - xp.linalg.inv(identity + centred @ centred.mT / levels)
    add_at(sums, indices, mean + gain @ gain @ centred)


def take_planes(parts: Array, rows: Array, columns: Array) -> Array:
    """These rows and columns of real (part, channel, row, column), as one stack of planes."""
    xp = namespace(parts)
    return xp.take(xp.take(xp.reshape(parts, (-1, *parts.shape[2:])), rows, axis=1), columns, axis=2)


def average(sums: Array, cover: Array, planes: Array, margin: int, parts: Array) -> None:
    """Fill `parts` from inside the margin, with `sums` over `cover`, the number of patches over each pixel.

    A pixel that no patch covers gets the mean of its 3×3 neighbourhood in `planes`. The kernel overwrites `sums`, and
    needs a margin of half a pack.
    """
    xp, (rows, columns) = namespace(sums), parts.shape[2:]
    means = xp.where(cover == 0, _mean_of_nine(planes, 1), sums / xp.clip(cover, 1, None))
    parts[...] = xp.reshape(means[:, margin : margin + rows, margin : margin + columns], parts.shape)


def clustered(features: Array, members: int) -> Array:
    """An order of the rows of `features` in which each run of `members` rows is a cluster. The last may be shorter.

    Each cluster is cut near the median of its first principal direction, again and again (Sproull, 1991). The kernel
    leaves the halves unsorted. Beyond `MAX_SAMPLES` rows it thus samples other rows, and finds other clusters as tight.
    """
    xp, count = namespace(features), features.shape[0]
    order = rows = xp.arange(count, device=features.device)
    edges = xp.asarray([0, count], device=features.device)
    while edges.shape[0] <= math.ceil(count / members):
        starts, sizes = edges[:-1], edges[1:] - edges[:-1]
        points, cluster = xp.take(features, order, axis=0), xp.searchsorted(edges, rows, side="right") - 1
        directions = xp.take(_principal_directions(points, starts, sizes), cluster, axis=0)
        by_key = xp.argsort(xp.vecdot(points, directions))
        order = xp.take(order, xp.take(by_key, xp.argsort(xp.take(cluster, by_key), stable=True)))
        cuts = starts + (sizes + members - 1) // members // 2 * members
        edges = xp.sort(xp.unique_values(xp.concat([edges, cuts])))
    return order


def _principal_directions(points: Array, starts: Array, sizes: Array) -> Array:
    """For each run of points, by power iteration on evenly spaced samples, from the one farthest from their mean."""
    xp = namespace(points)
    counts = xp.clip(sizes, None, MAX_SAMPLES)[:, None]
    numbers = xp.arange(int(xp.max(counts)), device=points.device)
    rows = starts[:, None] + numbers % counts * sizes[:, None] // counts
    used = xp.astype(numbers < counts, points.dtype)[..., None]
    samples = used * xp.reshape(xp.take(points, _flat(rows), axis=0), (*rows.shape, -1))
    samples = used * (samples - xp.sum(samples, axis=1, keepdims=True) / xp.sum(used, axis=1, keepdims=True))
    farthest = xp.argmax(xp.sum(samples**2, axis=2), axis=1)
    directions = samples.mT @ xp.astype(numbers == farthest[:, None], points.dtype)[..., None]
    for _ in range(POWER_ITERATIONS):
        directions = samples.mT @ (samples @ directions)
        directions = directions / (xp.sum(xp.abs(directions), axis=1, keepdims=True) + TINY)
    return directions[..., 0]


def gather(image: Array, pixels: Array, counts: Array, centred: Array, means: Array) -> None:
    """Split the flat image's values at `pixels` (cluster, pixel, member) into the members' mean and the rest.

    A cluster has `counts` members, and `centred` gets zeros after them. `means` gets √count times the mean, which
    makes the split orthogonal.
    """
    xp, values = namespace(image), _take(image, pixels)
    is_member, count = _membership(values, counts)
    mean = xp.sum(is_member * values, axis=-1) / count
    centred[...], means[...] = is_member * (values - mean[..., None]), mean * xp.sqrt(count)


def scatter(centred: Array, means: Array, pixels: Array, counts: Array, image: Array) -> None:
    """Add the adjoint of `gather` to the flat image. The kernel overwrites `means`."""
    xp, (is_member, count) = namespace(centred), _membership(centred, counts)
    offset = means / xp.sqrt(count) - xp.sum(is_member * centred, axis=-1) / count
    add_at(image, pixels, is_member * (centred + offset[..., None]))


def _membership(values: Array, counts: Array) -> tuple[Array, Array]:
    """1 for each member and 0 beyond, as (cluster, 1, member), and the counts as (cluster, 1), in the values' type."""
    xp = namespace(values)
    is_member = xp.arange(values.shape[-1], device=values.device) < counts[:, None, None]
    return xp.astype(is_member, values.dtype), xp.astype(counts[:, None], values.dtype)


def group_energies(x: Array, owners: Array, runs: Any, count: int) -> Array:
    """Σ|x|² over each of `count` groups, in double precision. `owners` has the group of each flat entry.

    `runs` only speeds the kernel up. It is None, or the edges and the groups of the runs of equal `owners`.
    """
    xp = namespace(x)
    energies = xp.zeros(count, dtype=xp.float64, device=x.device)
    add_at(energies, owners, xp.astype(xp.abs(x), xp.float64) ** 2)
    return energies


def scale_groups(x: Array, owners: Array, runs: Any, gains: Array) -> Array:
    """Each entry times its group's gain, which is real. `owners` and `runs` are as in `group_energies`."""
    xp = namespace(x)
    return x * xp.reshape(xp.take(gains, owners), x.shape)
