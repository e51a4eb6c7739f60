"""EPI readouts: samples on the gradient's ramps are regridded, and each line gets its time in the echo train."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.protocol import Trapezoid
from cs_imaging.data.raw import Readouts, Role, Source, alternates, is_imaging, kept_samples, ranks, split
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# Tikhonov's λ in the regridding, relative to the eigenvalues of even samples. Its root bounds the gain in noise.
_RIDGE = 1e-3
# A readout that ends within this many steps of the grid's end is extrapolated to it.
_MAX_EXTRAPOLATION = 1.5


@dataclass(frozen=True, eq=False)
class _Regridded(Source):
    """A line's `record` is its index in `stored`, whose `path` is its index in `matrices`, or −1 if it needs none."""

    source: Source
    stored: Array
    matrices: Sequence[Array]
    path: Array

    def samples(self, lines: Array) -> Array:
        stored = self.stored[lines["record"]]
        values = np.empty((len(lines), lines["coils"][0], lines["samples"][0]), np.complex64)
        for alike in split(ranks(stored["path"])):
            own, line = self.source.samples(stored[alike]), stored[alike[0]]
            values[alike] = own if line["path"] < 0 else own[..., kept_samples(line)] @ self.matrices[line["path"]]
        return values

    def speed(self, frequencies: Array) -> Array:
        steps = np.gradient(ascending := np.sort(self.path))
        return np.interp(frequencies, ascending, steps / steps.max())


def regridded(readouts: Readouts, paths: Sequence[Array], size: int) -> Readouts:
    """With each line resampled from `paths[line["path"]]`, its kx in steps of a grid of this size, to whole steps."""
    require_memory(8 * size * sum(map(len, paths)), f"regridding {readouts.name}")
    lines, matrices = readouts.lines.copy(), []
    lines["record"] = np.arange(len(lines))
    for index, path in enumerate(paths):
        lowest, highest = -(size // 2), (size - 1) // 2
        lowest = lowest if path.min() < lowest + _MAX_EXTRAPOLATION else math.ceil(path.min())
        highest = highest if path.max() > highest - _MAX_EXTRAPOLATION else math.floor(path.max())
        frequencies = np.arange(lowest, highest + 1)
        matrices.append(_interpolation(path, frequencies[:: 1 if path[0] < path[-1] else -1], size))
        own = lines["path"] == index
        lines["dwell"][own] *= len(path) / len(frequencies)
        lines["samples"][own], lines["centre"][own], lines["discard"][own] = len(frequencies), -lowest, 0
    remarks.note("The readouts were regridded, since their samples are not evenly spaced (ramp sampling).")
    source = _Regridded(readouts.source.file, readouts.source, readouts.lines, matrices, paths[0])
    return replace(readouts, source=source, lines=lines)


def _interpolation(path: Array, frequencies: Array, size: int) -> Array:
    """(sample, frequency): a least-squares fit of the pixels in the field of view that the widest step resolves."""
    count = min(size, math.floor(size / np.abs(np.diff(path)).max() + 0.01))
    pixels = (np.arange(count) - count // 2) / size
    measured, wanted = (np.exp(-2j * np.pi * np.outer(pixels, each)) for each in (path, frequencies))
    gram = measured @ measured.conj().T + _RIDGE * size * np.eye(count)
    return ((1 + _RIDGE) * measured.conj().T @ np.linalg.solve(gram, wanted)).astype(np.complex64)


def as_cartesian(readouts: Readouts) -> Readouts:
    """An EPI scan as lines on a grid, by its header. Any other scan is returned as it is."""
    lines, encoding, ramps = readouts.lines.copy(), readouts.encoding, readouts.protocol.ramp_sampling
    imaging = lines[is_imaging(lines)]
    if not len(imaging) or not (encoding.trajectory == "epi" or alternates(imaging)):
        return readouts
    if encoding.trajectory not in ("epi", "cartesian") or (imaging["dimensions"].min() > 1 and not imaging["y"].any()):
        return readouts
    count = int(imaging["samples"][0])
    lines["time"] = _times(readouts, imaging)
    # A reference scan with no reversed lines is a gradient echo, whose samples lie on the flat top.
    is_reference = lines["role"] == Role.CALIBRATION
    in_train = (lines["samples"] == count) & (lines["role"] != Role.NOISE)
    in_train &= ~is_reference | lines["reversed"][is_reference].any()
    encoding = replace(encoding, trajectory="cartesian") if encoding.trajectory == "epi" else encoding
    readouts = replace(readouts, lines=lines, encoding=encoding)
    if (path := _along_trapezoid(ramps, count) if ramps else _stored_path(readouts, imaging)) is None:
        return readouts
    if not (np.diff(path) > 0).all():
        raise InputError(f"{readouts.name} has samples outside the readout gradient in its header. Export it again.")
    lines["path"] = -1
    lines["path"][in_train] = ranks(lines["reversed"][in_train], *lines["discard"][in_train].T)
    firsts = (lines[lines["path"] == index][0] for index in range(lines["path"].max() + 1))
    paths = [(-path if line["reversed"] else path)[kept_samples(line)] for line in firsts]
    lines["dimensions"] = 0
    x = replace(encoding.x, encoded=count, encoded_view=encoding.x.encoded_view * count / encoding.x.encoded)
    return regridded(replace(readouts, encoding=replace(encoding, x=x)), paths, count)


def _along_trapezoid(gradient: Trapezoid, count: int) -> Array:
    """The kx of a forward line's samples. It is zero at half of the gradient's area, and the ADC spans `count`."""
    corners = np.cumsum([0, gradient.ramp_up, gradient.flat_top, gradient.ramp_down or gradient.ramp_up])
    fine = np.linspace(0, corners[-1], 64 * count)
    amplitude = np.interp(fine, corners, [0, 1, 1, 0])
    area = np.cumsum(amplitude) - amplitude / 2
    k = np.interp(gradient.delay + np.linspace(0, gradient.duration, 2 * count + 1), fine, area - area[-1] / 2)
    return k[1::2] * count / (np.ptp(k) or 1)


def _stored_path(readouts: Readouts, imaging: Array) -> Array | None:
    """The same from a trajectory that is stored with the lines, in any units, if its steps are uneven."""
    if not imaging["dimensions"].min() or readouts.encoding.trajectory != "cartesian" or imaging["samples"][0] < 3:
        return None
    k = readouts.source.positions(imaging[:1])[0, :, 0].astype(float)
    steps = np.diff(k)
    if np.allclose(steps, steps[0], rtol=0.01, atol=0):
        return None
    return (k - (k[0] + k[-1]) / 2) * len(k) / (steps.sum() + steps[0])


def _times(readouts: Readouts, imaging: Array) -> Array:
    """From the central line to each line. Shots are taken to be staggered in time, so that it is linear in ky."""
    protocol, ramps = readouts.protocol, readouts.protocol.ramp_sampling
    lobe = ramps and ramps.ramp_up + ramps.flat_top + (ramps.ramp_down or ramps.ramp_up)
    spacing = protocol.echo_spacing or lobe or float(imaging["dwell"][0] * imaging["samples"][0])
    steps = np.diff(imaging["y"][imaging["slice"] == imaging["slice"][0]])
    blip = np.median(steps) if len(steps) else 0
    centre = readouts.encoding.y.centre or readouts.encoding.y.encoded // 2
    return (readouts.lines["y"] - centre) * (spacing / blip if blip else 0)
