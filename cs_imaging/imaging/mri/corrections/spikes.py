"""Single samples far stronger than all around them, as a spark or a loose cable leaves. Each paints stripes."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging._text import counted
from cs_imaging.data import Slab
from cs_imaging.imaging.mri import splitting
from cs_imaging.imaging.mri.corrections.gaps import left_out

# A sample is looked at if it has this many times the mean energy of the others at its distance from the centre.
_SUSPECT = 20
_MOST_SUSPECTS = 128
# It is a spike if it has this many times the energy of its neighbours: of the nearest so many, all but the strongest
# few, which may belong to the same burst. Real scans reach 12.
_SPIKE = 30
_NEIGHBOURS, _BURST = 24, 3
# This near to the true peak, in samples, a spike cannot be told from the object.
_CENTRE = 2.5
# A periodic object has peaks too, but in pairs: opposite each lies at least this share of its energy.
_MIRRORED = 0.1
# A spike with less than this share of the scan's energy does no harm.
_HARMLESS = 5e-4
# Neighbours are sought among the samples whose distance from the centre differs by less than this.
_BAND = 12


def without_spikes(slab: Slab, grid: Shape) -> Slab:
    found = np.zeros((len(slab.samples), *slab.samples.shape[2:]), bool)
    for contrast, (coils, flags) in enumerate(zip(slab.samples, found, strict=True)):
        if slab.trajectory is None:
            rings, offsets = _rings(grid), partial(_on_grid, grid)
        else:
            places = slab.trajectory[contrast] * np.array(grid, np.float32)
            rings, offsets = np.sqrt(np.einsum("pa,pa->p", places, places)).astype(int), partial(places.take, axis=0)
        flags.flat[_spikes(_energy(coils), rings, offsets)] = True
    if not found.any():
        return slab
    count = counted(int(np.count_nonzero(found)), "spike")
    remarks.note(f"Left out {count}: a spike is a sample far stronger than its neighbours, and would paint stripes.")
    axis = None if slab.mask is None else splitting.full_axis(slab.mask)
    # With its whole line gone, a volume still splits into planes.
    return left_out(slab, found if axis is None else found | found.any(axis + 1, keepdims=True))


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
    held = np.flatnonzero(energy > 0)
    if len(held) <= 4 * _NEIGHBOURS:
        return []
    energy, rings = energy[held], rings[held].astype(np.intp)
    totals, counts = np.bincount(rings, energy), np.bincount(rings)
    # e > s·(total − e)/(count − 1), solved for e.
    suspects = np.flatnonzero(energy >= (_SUSPECT * totals / (counts - 1 + _SUSPECT))[rings])
    suspects = suspects[np.argsort(-energy[suspects])[:_MOST_SUSPECTS]]
    suspects = suspects[energy[suspects] > _HARMLESS * (totals.sum() - energy[suspects].sum(dtype=float))]

    lone, paired = [], set()
    for suspect, place in zip(suspects, offsets(held[suspects]), strict=True):
        band = np.flatnonzero(np.abs(rings - rings[suspect]) < _BAND)
        if np.linalg.norm(place) <= _CENTRE or len(band) <= _NEIGHBOURS:
            continue
        places = offsets(held[band])
        near = band[np.argpartition(((places - place) ** 2).sum(1), _NEIGHBOURS)[: _NEIGHBOURS + 1]]
        if energy[suspect] > _SPIKE * np.sort(energy[near])[-1 - _BURST]:
            lone.append(suspect)
            if energy[band[((places + place) ** 2).sum(1) < 1.5**2]].max(initial=0) >= _MIRRORED * energy[suspect]:
                paired.add(suspect)
    if not lone:
        return []
    energy[lone] = 0
    distances = np.linalg.norm(offsets(held[lone]) - offsets(held[[energy.argmax()]]), axis=1)
    return [held[spike] for spike, away in zip(lone, distances, strict=True) if away > _CENTRE and spike not in paired]
