"""What the values themselves say: whether they are k-space, where its centre is, and what was sampled.

`energy` is always |value|², summed over any coils.
"""

from itertools import permutations

import numpy as np

from cs_imaging._arrays import Array, Shape

# The core of an axis reaches this fraction of its length to either side of the middle, or of index 0.
_CORE = 1 / 8
# A peak this many samples from the centre is ordinary: echoes are rarely timed better.
ORDINARY_OFFSET = 2
# A clear peak has this many times the mean energy, which noise reaches once in e²⁰ = 5·10⁸ samples.
_CLEAR_PEAK = 20
# A spike has this many times the energy of its third strongest neighbour.
_SPIKE_RATIO = 100
# The search for the peak looks past this many spikes at most.
_MAX_SPIKES = 8
# Lines that lack less than this fraction of their samples are whole: a scanner's rounding gives a few exact zeros.
_CHANCE_ZEROS = 0.002
# An image has at least this fraction of its energy at low frequencies. Photographs and scans have over 0.9.
_LOW_FREQUENCY_FRACTION = 0.7
# The coils' masks are the same if each covers this fraction of their union. Less than 1 allows for rounded samples.
_SAME_MASK = 0.9


def power(values: Array) -> Array:
    """The squared modulus, scaled to a peak of 1, and zero where it is not finite."""
    modulus = np.abs(values if values.dtype.kind in "fc" else values.astype(np.float32))
    modulus = modulus.astype(np.promote_types(modulus.dtype, np.float32), copy=False)
    modulus[~np.isfinite(modulus)] = 0
    modulus /= modulus.max() or 1
    return np.square(modulus, out=modulus)


def profile(energy: Array, axis: int) -> Array:
    return energy.sum(tuple(other for other in range(energy.ndim) if other != axis), dtype=float)


def _core(size: int, centre: int) -> Array:
    reach = max(1, int(size * _CORE))
    return np.unique((centre + np.arange(-reach, reach + 1)) % size)


def _concentration(energy: Array) -> float:
    """The share of the energy that lies in the middle, or at the ends, of every axis."""
    total = energy.sum(dtype=float)
    for axis, size in enumerate(energy.shape):
        energy = max((energy.take(_core(size, centre), axis) for centre in (size // 2, 0)), key=np.sum)
    return float(energy.sum(dtype=float) / (total or 1))


def _crest(energy: Array) -> float:
    """The peak over the mean of what was sampled."""
    return float(energy.max() * np.count_nonzero(energy) / (energy.sum(dtype=float) or 1))


def _has_clear_peak(energy: Array) -> bool:
    return _crest(energy) > _CLEAR_PEAK


def corner_axes(energy: Array) -> tuple[int, ...]:
    """The axes along which frequency zero is at index 0, as an FFT without a shift leaves it."""
    found = []
    for axis, size in enumerate(energy.shape if _has_clear_peak(energy) else ()):
        along = np.moveaxis(energy, axis, 0).max(tuple(range(1, energy.ndim)))
        peak, reach = int(along.argmax()), size // 12
        if size < 4 or min(peak, size - peak) > reach:
            continue
        middle, far_end = along[size // 4 : size - size // 4].max(), along[-max(1, reach) :].max()
        # The far end must share in the peak. Otherwise this is a partial echo that was stored without its zeros.
        if along[peak] > 2 * middle and (peak == 0 or not 0 < far_end < middle):
            found.append(axis)
    return tuple(found)


def without_spikes(energy: Array) -> Array:
    """With zeros for the strongest samples that stand alone, so that none is taken for the centre of k-space."""
    rest, found = energy.copy(), []
    for _ in range(_MAX_SPIKES):
        peak = np.unravel_index(rest.argmax(), rest.shape)
        around = np.ix_(*(np.unique((at + np.arange(-2, 3)) % size) for at, size in zip(peak, rest.shape, strict=True)))
        support = np.sort(rest[around], axis=None)[-4:][0]
        found.append((support, peak, around))
        if support * _SPIKE_RATIO > rest[peak]:
            break
        rest[around] = 0
    best = max(range(len(found)), key=lambda index: found[index][0])
    if not best or found[best][0] < _SPIKE_RATIO * found[0][0] / 10:
        return energy
    rest[...] = energy
    for _, _, around in found[:best]:
        rest[around] = 0
    return rest


def find_peak(energy: Array) -> Shape | None:
    """The index of the centre of k-space: its strongest sample but for spikes, if that stands out."""
    energy = without_spikes(energy)
    return tuple(map(int, np.unravel_index(energy.argmax(), energy.shape))) if _has_clear_peak(energy) else None


def _peaks_at_origin(energy: Array) -> bool:
    peak = np.unravel_index(energy.argmax(), energy.shape)
    near = all(
        min(abs(position - size // 2), position, size - position) <= ORDINARY_OFFSET
        for position, size in zip(peak, energy.shape, strict=True)
    )
    return near and int(np.count_nonzero(energy > 0.99 * energy.max())) <= max(4, energy.size // 100)


def looks_like_image(values: Array) -> bool:
    """Whether one channel is an image, not k-space. In doubt, real values are an image and complex ones are not."""
    energy = without_spikes(power(values))
    if not np.iscomplexobj(values):
        return not (values.min() < 0 and _peaks_at_origin(energy) and _concentration(energy) > 0.5)
    if not energy.any() or not np.isfinite(values).all():
        return False
    own = _concentration(energy)
    if (own > 0.25 and _peaks_at_origin(energy)) or _is_undersampled(energy > 0):
        return False
    spectrum = power(np.fft.fftn(values / np.abs(values).max()))
    # The k-space of a point or a tiny block is smooth too. It is told by its flatness, or by an exactly sparse image.
    sampled = energy[energy > 0]
    if sampled.std() < 0.3 * sampled.mean() or np.count_nonzero(spectrum > 1e-10) < 0.05 * spectrum.size:
        return False
    # Noise takes most of a dim image's energy to high frequencies, but leaves its spectrum one peak at the origin.
    one_peak = _crest(spectrum) > 10 * _crest(energy) and _concentration(spectrum * (spectrum > 0.02)) > 0.95
    return one_peak or _concentration(spectrum) > max(_LOW_FREQUENCY_FRACTION, own)


def _is_undersampled(sampled: Array) -> bool:
    """Whether zeros and values alternate as in a mask, and not as an object and its background do."""
    changes = max(np.count_nonzero(np.diff(sampled, axis=axis)) for axis in range(sampled.ndim))
    return bool(changes > 0.25 * np.count_nonzero(sampled))


def is_peaked(energy: Array, axis: int) -> bool:
    """Whether the energy falls away from the middle of this axis, as it does along a direction of k-space."""
    along = profile(energy, axis)
    size = len(along)
    return bool(
        size >= 6 and abs(along.argmax() - size // 2) <= max(1, size // 8) and along[[0, -1]].max() < along.max() / 20
    )


def looks_like_spokes(energy: Array) -> bool:
    """Whether every row, or every column, passes through the same peak: samples on a radial or spiral trajectory."""
    profiles = [profile(energy, axis) for axis in np.argsort(energy.shape)[-2:]]
    return any(
        across.min() > 0.3 * across.max() and along.max() > 100 * np.median(along) > 0
        for across, along in permutations(profiles, 2)
    )


def same_mask_along(sampled: Array, axis: int) -> bool:
    """Whether the same positions are sampled all along an axis. Blank positions, such as dead coils, do not count."""
    counts = profile(sampled, axis)
    return not counts.any() or counts[counts > 0].mean() >= _SAME_MASK * np.count_nonzero(sampled.any(axis))


def sampled_positions(samples: Array) -> Array:
    """The mask that zeros imply, from (contrast, coil, *grid) to (contrast, *grid)."""
    masks = np.zeros((len(samples), *samples.shape[2:]), bool)
    for mask, coils in zip(masks, samples, strict=True):
        for coil in coils:
            mask |= coil != 0
        count = np.count_nonzero(mask)
        if not count:  # A blank slice is known to be zero: there is nothing to recover.
            mask[...] = True
        for axis, size in enumerate(mask.shape):
            lines = mask.any(axis, keepdims=True)
            if count >= (1 - _CHANCE_ZEROS) * size * np.count_nonzero(lines):
                mask |= lines
    return masks
