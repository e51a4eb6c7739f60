"""GRAPPA's place in the data flow: it completes the coils' k-space, which then only has to be combined."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import cast

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.coils import Calibration, centre_of
from cs_imaging.errors import InputError
from cs_imaging.imaging.mri.acquisitions import Acquisition
from cs_imaging.operators import PartialFourier
from cs_imaging.solvers import Result, Solver, Status
from cs_imaging.solvers.baselines.grappa import CANNOT, Grappa


def filled(acquisition: Acquisition, solver: Solver) -> tuple[Acquisition, Result]:
    """The acquisition with every position sampled, and the record of that. Its `x` is the k-space."""
    began, coils = time.perf_counter(), len(acquisition.samples)
    mask = getattr(acquisition.sampling, "mask", None)
    if mask is None or coils == 1:
        raise InputError(CANNOT)
    by_coil = np.zeros((coils, *mask.shape), acquisition.samples.dtype)
    by_coil[:, mask] = acquisition.samples
    kspace = by_coil.swapaxes(0, 1)
    kspace, used = cast("Grappa", solver).fill(kspace, mask, _training(kspace, mask, acquisition.calibration))
    everywhere = PartialFourier(np.ones_like(mask), range(1, mask.ndim))
    complete = replace(acquisition, sampling=everywhere, samples=kspace.swapaxes(0, 1).reshape(coils, -1))
    seconds = time.perf_counter() - began
    history = [{"seconds": seconds, "change": None, "objective": None}]
    return complete, Result(kspace, Status.COMPLETED, 1, seconds, history, used)


def _training(kspace: Array, mask: Array, given: Calibration) -> Calibration:
    """A separate calibration scan; or the scan's own lines at their full length; or else their mean over time."""
    if not np.array_equal(given.centre, centre_of(kspace, mask.ndim - 1)):
        return given
    if len(mask) == 1 or given.is_sufficient:
        return Calibration(kspace, mask)
    counts = mask.sum(0, keepdims=True)
    return Calibration(kspace.sum(0, keepdims=True) / np.maximum(counts, 1), counts > 0)
