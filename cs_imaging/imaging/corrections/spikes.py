"""Single samples far stronger than all around them, as a spark or a loose cable leaves. Each paints stripes."""

from functools import reduce

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, Shape, squared_modulus
from cs_imaging._text import counted
from cs_imaging.data import Slab
from cs_imaging.imaging import splitting
from cs_imaging.imaging.corrections.gaps import left_out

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
_HARMLESS = 1e-4


def without_spikes(slab: Slab, grid: Shape) -> Slab:
    found = np.zeros((len(slab.samples), *slab.samples.shape[2:]), bool)
    for contrast, (coils, flags) in enumerate(zip(slab.samples, found, strict=True)):
        energy = _energy(coils).ravel()
        held = np.flatnonzero(energy)
        if slab.trajectory is None:
            offsets = [index - size // 2 for index, size in zip(np.unravel_index(held, grid), grid, strict=True)]
        else:
            offsets = list((slab.trajectory[contrast, held] * grid).T)
        if len(held) > 4 * _NEIGHBOURS:
            flags.flat[held[_spikes(energy[held], np.array(offsets, np.float32))]] = True
    if not found.any():
        return slab
    count = counted(int(np.count_nonzero(found)), "spike")
    remarks.note(f"Left out {count}: a spike is a sample far stronger than its neighbours, and would paint stripes.")
    axis = None if slab.mask is None else splitting.full_axis(slab.mask)
    # With its whole line gone, a volume still splits into planes.
    return left_out(slab, found if axis is None else found | found.any(axis + 1, keepdims=True))


def _energy(coils: Array) -> Array:
    """Summed over the coils, in units that keep the squares within single precision."""
    scale = np.abs(coils.reshape(len(coils), -1)[:, :: max(1, coils[0].size // 997) | 1]).max() or np.abs(coils).max()
    with np.errstate(over="ignore"):
        return np.nan_to_num(reduce(np.add, (squared_modulus(coil * (1 / (scale or 1))) for coil in coils)))


def _spikes(energy: Array, offsets: Array) -> list[int]:
    """Their indices, among samples at these `offsets` from the centre, (axis, sample)."""
    radius = np.sqrt((offsets**2).sum(0))
    ring = radius.astype(np.intp)
    totals, counts = np.bincount(ring, energy), np.bincount(ring)
    # e > s·(total − e)/(count − 1), solved for e.
    limits = _SUSPECT * totals / (counts - 1 + _SUSPECT)
    suspects = np.flatnonzero(energy >= limits[ring])
    suspects = suspects[np.argsort(-energy[suspects])[:_MOST_SUSPECTS]]
    others = np.delete(energy, suspects).sum(dtype=float)
    suspects = suspects[(energy[suspects] > _HARMLESS * others) & (radius[suspects] > _CENTRE)]

    def distances(place: Array, among: Array | slice = slice(None)) -> Array:
        return np.sqrt(((offsets[:, among] - place[:, None]) ** 2).sum(0))

    lone = []
    for suspect in suspects:
        near = np.argpartition(distances(offsets[:, suspect]), _NEIGHBOURS)[: _NEIGHBOURS + 1]
        if energy[suspect] > _SPIKE * np.sort(energy[near])[-1 - _BURST]:
            lone.append(suspect)
    if not lone:
        return []
    rest = energy.copy()
    rest[lone] = 0
    peak = offsets[:, rest.argmax()]
    return [
        spike
        for spike in lone
        if np.linalg.norm(offsets[:, spike] - peak) > _CENTRE
        and energy[distances(-offsets[:, spike]) < 1.5].max(initial=0) < _MIRRORED * energy[spike]
    ]
