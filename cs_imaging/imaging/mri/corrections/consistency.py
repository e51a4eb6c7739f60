"""Whether each line agrees with its neighbours, by a GRAPPA kernel.

With several coils, one kernel predicts every line of a still object from the line on each side, and does so even if the
object folds over. A line that is foreign, or was acquired in another pose, differs from its prediction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.imaging.mri.trajectories import compressed

# The central samples of each line that are judged, the kernel's length along them, and the most lines that are
# judged: those nearest the centre, which matter most.
_SAMPLES = 58
_TAPS = 3
_MAX_LINES = 44
# With fewer lines or samples than these, the kernel would fit anything.
_MIN_LINES = 6
_MIN_SAMPLES = 16
# Coils that hold less than this fraction of the energy outside their first virtual coil are as good as one.
_MIN_DIVERSITY = 0.01
# Lines further apart than this do not predict each other.
_MAX_SPACING = 4
# A line has moved if half of it is turned from its prediction by this angle, and by this many standard errors.
_MIN_ANGLE = 0.1
_MIN_SCORE = 7
# A line is foreign if its misfit is above this, and is this multiple of the median of the lines within reach.
_MIN_MISFIT = 0.1
_MISFIT_RATIO = 5
_REACH = 4


@dataclass(frozen=True, eq=False)
class Agreement:
    """Of each line that could be predicted.

    Attributes:
        lines: Its index along the phase-encoding axis.
        misfits: ‖line − prediction‖² / (‖line‖² + ‖prediction‖²): 0 if they agree, and 1 if they are unrelated.
        disagrees: Whether that, or the phase of either half against its prediction, is beyond chance.
    """

    lines: Array
    misfits: Array
    disagrees: Array


def agreement(samples: Array, mask: Array) -> Agreement:
    """From (coil, line, sample) and its mask. Only whole lines that lie evenly between two others are judged."""
    parts = [(np.zeros(0, int), np.zeros(0), np.zeros(0, bool))]
    # A partial echo lacks some columns in every line, and a mask of points is whole only in its centre.
    from_centre = np.ix_(*(np.abs(np.arange(n) - n // 2 + 0.25) for n in mask.shape))
    central = mask[(from_centre[0][:, 0] < _MIN_LINES) & mask[:, mask.shape[1] // 2]]
    runs = np.cumsum(lacks := ~central.all(0) | (from_centre[1][0] > _SAMPLES / 2))
    columns = (runs == runs[len(runs) // 2]) & ~lacks
    whole = np.flatnonzero(mask[:, columns].all(1))
    whole = np.sort(whole[np.argsort(from_centre[0][whole, 0])[:_MAX_LINES]])
    if len(samples) > 1 and columns.sum() >= _MIN_SAMPLES and len(whole) > _MIN_LINES:
        virtual = compressed(samples[:, whole[:, None], np.flatnonzero(columns)].reshape(len(samples), -1))
        # (line, sample, coil, tap)
        taps = np.moveaxis(sliding_window_view(virtual.reshape(len(virtual), len(whole), -1), _TAPS, 2), 0, 2)
        gaps, coils_differ = np.diff(whole), squared_modulus(virtual[:-1]).sum() > _MIN_DIVERSITY
        for spacing in range(1, _MAX_SPACING + 1) if coils_differ else ():
            if len(inner := 1 + np.flatnonzero((gaps[:-1] == spacing) & (gaps[1:] == spacing))) >= _MIN_LINES:
                parts.append(_compared(whole[inner], taps[inner], taps[inner - 1], taps[inner + 1], spacing))
    return Agreement(*map(np.concatenate, zip(*parts, strict=True)))


def _compared(lines: Array, own: Array, before: Array, after: Array, spacing: int) -> tuple[Array, Array, Array]:
    sources, targets = np.concatenate([before, after], axis=2).reshape(*own.shape[:2], -1), own[..., _TAPS // 2]
    # Every sample counts alike, however strong it is.
    scale = (squared_modulus(sources).sum(2) / (2 * _TAPS) + squared_modulus(targets).sum(2) + 1e-30)[..., None] ** -0.5
    sources, targets = sources * scale, targets * scale
    known, wanted = (each.reshape(-1, each.shape[2]) for each in (sources, targets))
    gram = (known.conj().T @ known).astype(complex)
    kernel = np.linalg.solve(
        gram + (1e-5 * gram.diagonal().mean() + 1e-30) * np.eye(len(gram)), known.conj().T @ wanted
    )
    predicted = sources @ kernel.astype(sources.dtype)

    half = targets.shape[1] // 2
    cross, measured, expected = (
        each[:, : 2 * half].reshape(len(lines), 2, -1).sum(2)
        for each in (targets * predicted.conj(), squared_modulus(targets), squared_modulus(predicted))
    )
    angles = np.angle(cross)
    # The phase of a correlation ρ over n samples has the variance (1 − ρ²)/(2nρ²). The coils count as one sample.
    coherence = np.minimum(squared_modulus(cross) / (measured * expected + 1e-30), 1 - 1e-6)
    scores = np.abs(angles) * np.sqrt(2 * half * coherence / (1 - coherence))
    has_moved = (np.abs(angles) > _MIN_ANGLE) & (scores > _MIN_SCORE) & (coherence > 0.5)
    misfits = 1 - 2 * cross.real.sum(1) / ((measured + expected).sum(1) + 1e-30)
    # The misfit rises with the noise's share, so a line is judged only among others close by.
    is_near = np.abs(lines[:, None] - lines) <= _REACH * spacing
    usual = np.sort(np.where(is_near, misfits, np.inf))[range(len(lines)), (is_near.sum(1) - 1) // 2]
    is_foreign = (misfits > _MIN_MISFIT) & (misfits > _MISFIT_RATIO * usual)
    return lines, misfits, has_moved.any(1) | is_foreign
