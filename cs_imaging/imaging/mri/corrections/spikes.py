"""Single samples far stronger than all around them, as a spark or a loose cable leaves. Each paints stripes."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging._text import counted
from cs_imaging.imaging.mri.acquisition import Acquisition

# A sample is a suspect if it has this many times the mean energy of the others at its distance from the centre.
_SUSPECT_RATIO = 20
_MAX_SUSPECTS = 128
# A suspect is a spike if it has this many times the energy of its strongest neighbour. Real scans reach 12.
_SPIKE_RATIO = 30
_NEIGHBOURS = 24
# The strongest few neighbours do not count, since they may belong to the same burst.
_BURST_LENGTH = 3
# Neighbours are sought among the samples whose distance from the centre differs by less than this.
_SEARCH_RINGS = 12
# Within this many samples of the true peak, a spike cannot be told from the object.
_PEAK_RADIUS = 2.5
# A periodic object has peaks too, but in pairs: at −k lies at least this fraction of the energy at k.
_MIN_MIRRORED_ENERGY = 0.1
# A spike with less than this fraction of the scan's energy does no harm.
_MIN_SPIKE_ENERGY = 5e-4


def without_spikes(acquisition: Acquisition) -> Acquisition:
    samples, grid = acquisition.samples, acquisition.grid
    found = np.zeros((len(samples), *samples.shape[2:]), bool)
    for contrast, (coils, flags) in enumerate(zip(samples, found, strict=True)):
        if acquisition.trajectory is None:
            rings, offsets = _rings(grid), partial(_on_grid, grid)
        else:
            places = acquisition.trajectory[contrast] * np.array(grid, np.float32)
            rings, offsets = np.sqrt(np.einsum("pa,pa->p", places, places)).astype(int), partial(places.take, axis=0)
        flags.flat[_spikes(_energy(coils), rings, offsets)] = True
    if not found.any():
        return acquisition
    count = counted(int(np.count_nonzero(found)), "spike")
    remarks.note(f"Left out {count}: a spike is a sample far stronger than its neighbours, and would paint stripes.")
    # With its whole line gone, a volume still splits into planes.
    axis = acquisition.whole_axis
    return acquisition.without(found if axis is None else found | found.any(axis + 1, keepdims=True))


@lru_cache(maxsize=1)
def _rings(grid: Shape) -> Array:
    squares = reduce(np.add.outer, [(np.arange(size, dtype=np.float32) - size // 2) ** 2 for size in grid])
    return np.sqrt(squares).astype(np.int16).ravel()


def _on_grid(grid: Shape, indices: Array) -> Array:
    return np.stack(np.unravel_index(indices, grid), -1) - np.array(grid) // 2


def _energy(coils: Array) -> Array:
    """Flat, and summed over the coils, in units that keep the squares within single precision."""
    scale = np.abs(coils[:, *(slice(None, None, 1 + size // 24 | 1) for size in coils.shape[1:])]).max()
    scale = scale or np.abs(coils).max() or 1
    parts = np.zeros(2 * coils[0].size, coils.real.dtype)
    with np.errstate(over="ignore"):
        for coil in coils:
            own = coil.ravel().view(parts.dtype) * (1 / scale)
            parts += np.square(own, out=own)
        return np.minimum(parts[::2] + parts[1::2], np.finfo(parts.dtype).max)


def _spikes(energy: Array, rings: Array, offsets: Callable[[Array], Array]) -> list[int]:
    """Their indices. `rings` are whole distances from the centre, and `offsets` gives (sample, axis) for indices."""
    sampled = np.flatnonzero(energy > 0)
    if len(sampled) <= 4 * _NEIGHBOURS:
        return []
    energy, rings = energy[sampled], rings[sampled].astype(np.intp)
    totals, counts = np.bincount(rings, energy), np.bincount(rings)
    # e > s·(total − e)/(count − 1), solved for e.
    suspects = np.flatnonzero(energy >= (_SUSPECT_RATIO * totals / (counts - 1 + _SUSPECT_RATIO))[rings])
    suspects = suspects[np.argsort(-energy[suspects])[:_MAX_SUSPECTS]]
    suspects = suspects[energy[suspects] > _MIN_SPIKE_ENERGY * (totals.sum() - energy[suspects].sum(dtype=float))]

    isolated, paired = [], set()
    for suspect, place in zip(suspects, offsets(sampled[suspects]), strict=True):
        band = np.flatnonzero(np.abs(rings - rings[suspect]) < _SEARCH_RINGS)
        if np.linalg.norm(place) <= _PEAK_RADIUS or len(band) <= _NEIGHBOURS:
            continue
        places = offsets(sampled[band])
        near = band[np.argpartition(((places - place) ** 2).sum(1), _NEIGHBOURS)[: _NEIGHBOURS + 1]]
        if energy[suspect] > _SPIKE_RATIO * np.sort(energy[near])[-1 - _BURST_LENGTH]:
            isolated.append(suspect)
            opposite = band[((places + place) ** 2).sum(1) < 1.5**2]
            if energy[opposite].max(initial=0) >= _MIN_MIRRORED_ENERGY * energy[suspect]:
                paired.add(suspect)
    if not isolated:
        return []
    energy[isolated] = 0
    distances = np.linalg.norm(offsets(sampled[isolated]) - offsets(sampled[[energy.argmax()]]), axis=1)
    return [int(sampled[spike]) for spike in np.compress(distances > _PEAK_RADIUS, isolated) if spike not in paired]
