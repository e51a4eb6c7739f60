"""On a very clean scan with regular gaps, GRAPPA's k-space is blended in, as far as the samples show it to be better.

Coil maps are right to about a hundredth, and wrong for weak signal outside the object. Below that level of noise they
limit the image. GRAPPA needs no maps, and its error can be measured, on ACS lines that it is not given.
"""

import math
from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, middle, norm, squared_modulus
from cs_imaging.coils import Calibration, mix, subspace, to_kspace
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.encoding import Coils, coil_images
from cs_imaging.solvers.baselines.grappa import Grappa

# To save time, GRAPPA is tried only if the noise has less than this fraction of the energy of the samples beside gaps.
_MAX_NOISE_FRACTION = 0.01
# The noise is this quantile of the calibration matrix's energies, for this kernel and this many of the weakest coils.
_NOISE_QUANTILE = 0.25
_NOISE_KERNEL = (5, 5)
_NOISE_COILS = 4
# Sampling is regular if a shift by at most this many samples leaves this fraction of the mask as it is.
_MAX_PERIOD = 8
_MIN_PERIODIC_FRACTION = 0.85
# This many samples at each end of k-space lack some of their neighbours, and say little of GRAPPA's error elsewhere.
_BORDER = 2


def blended_with_grappa(acquisition: Acquisition, coils: Coils, images: Array | None) -> Acquisition:
    """The acquisition with its gaps filled from `images` and by GRAPPA. It is unchanged where GRAPPA is no help.

    GRAPPA's weight is 1 − q², where q is the energy of its error over that of the difference between the two. For
    independent errors 1 − q would be best, but the two share the noise of the samples.
    """
    samples, mask = acquisition.samples, acquisition.mask
    is_plain_slice = len(acquisition.grid) == 2 and acquisition.field_map is None and acquisition.basis is None
    if mask is None or images is None or not is_plain_slice or samples.shape[1] == 1:
        return acquisition
    if (lattice := _lattice(mask)) is None:
        return acquisition
    beside_gaps = np.moveaxis(samples, 1, -1)[mask & ~(np.roll(mask, 1, 1) & np.roll(mask, 1, 2))]
    if _noise_energy(acquisition, coils) * beside_gaps.size >= _MAX_NOISE_FRACTION * norm(beside_gaps) ** 2:
        return acquisition
    with remarks.collected():
        theirs, grappa = Grappa().fill(samples, mask, acquisition.grappa_training)
        error = _held_out_error(grappa, acquisition, lattice) * _optimism(grappa, acquisition.grappa_training)
    rotation = coils.virtual.rotation
    maps, measurements = mix(coils.virtual.colouring, coils.encoding_maps, 1), mix(rotation, acquisition.measurements)
    ours = to_kspace(mix(rotation.conj().T, np.stack([*coil_images(acquisition, measurements, maps, images)], 1), 1), 2)

    # GRAPPA reaches one line past the last sample, and not across the margin of partial Fourier.
    difference = (theirs - ours) * (~mask & _within_samples(mask, -1))[:, None]
    compared = np.moveaxis(difference, 1, -1)[~mask & _within_samples(mask, _BORDER)]
    if not compared.any() or not (ratio := len(compared) * error / norm(compared) ** 2) < 1:
        return acquisition
    remarks.note("The scan is so clean that the coil maps limit the image, so GRAPPA's k-space was blended in.")
    return replace(acquisition, samples=ours + (1 - ratio**2) * difference, mask=np.ones_like(mask))


def _lattice(mask: Array) -> Array | None:
    """If the sampling is regular: the mask, moved so that the ACS region shows the pattern outside it."""
    shifts = []
    for axis in (1, 2):
        steps = range(1, _MAX_PERIOD + 1)
        period = next(
            (
                n
                for n in steps
                if np.count_nonzero(mask == np.roll(mask, n, axis)) / mask.size >= _MIN_PERIODIC_FRACTION
            ),
            None,
        )
        if period is None:
            return None
        shifts.append(0 if period == 1 else round(mask.shape[axis] / 4 / period) * period)
    return np.roll(mask, shifts, (1, 2)) | np.roll(mask, np.negative(shifts), (1, 2)) if any(shifts) else None


def _noise_energy(acquisition: Acquisition, coils: Coils) -> float:
    """Of one sample. It is infinite if the ACS is too narrow to tell, and GRAPPA would then fit it too well."""
    acs = acquisition.acs
    weakest = mix(coils.virtual.rotation[-_NOISE_COILS:], acs.centre[:1], 1).astype(complex)
    kernel = tuple(np.minimum(_NOISE_KERNEL, acs.mask.shape[1:]))
    rows = subspace.windows(weakest, kernel)[subspace.whole_windows(acs.mask[:1], kernel)]
    if len(rows) <= _NOISE_COILS * math.prod(_NOISE_KERNEL):
        return math.inf
    rows = rows.reshape(len(rows), -1)
    return float(np.quantile(np.linalg.eigvalsh(rows.conj().T @ rows), _NOISE_QUANTILE)) / len(rows)


def _held_out_error(grappa: Grappa, acquisition: Acquisition, lattice: Array) -> float:
    """The median energy of GRAPPA's error in all coils, on the ACS less its samples off the `lattice`."""
    known, mask = acquisition.samples, acquisition.sampled
    if acquisition.calibration is not None and acquisition.has_reference_scan:
        shape = tuple(np.minimum(acquisition.calibration.shape[1:], acquisition.grid))
        known = acquisition.calibration[None, :, *middle(acquisition.calibration.shape[1:], shape)]
        own = acquisition.samples[:1, :, *middle(acquisition.grid, shape)]
        mask, lattice = np.asarray(known.any(1)), lattice[:1, *middle(acquisition.grid, shape)]
        known = known * (norm(own * mask) / (norm(known * (own != 0)) or 1))
    kept, held_out = mask & lattice, mask & ~lattice
    predicted = grappa.fill(known * kept[:, None], kept, acquisition.grappa_training)[0]
    errors = np.moveaxis(predicted - known, 1, -1)[held_out].astype(complex)
    return float(np.median(squared_modulus(errors).sum(1))) if errors.size else math.inf


def _optimism(grappa: Grappa, training: Calibration) -> float:
    """GRAPPA's error in the gaps over that on the ACS, which its kernel was fitted to.

    They are alike if the kernel fits into the ACS at twice its width in positions. With too few windows for its ridge
    to see the noise, the error on the ACS says nothing.
    """
    width = grappa.kernel or 1
    whole = subspace.whole_windows(training.mask, tuple(np.minimum(width, training.mask.shape[1:])))
    if whole.sum() < (1 - _NOISE_QUANTILE) * width * grappa.readout_kernel * training.centre.shape[1]:
        return math.inf
    return max(2 * width / min(len(np.unique(positions)) for positions in np.nonzero(whole)[1:]), 1)


def _within_samples(mask: Array, border: int) -> Array:
    """For each contrast, the box around its samples, less a `border`."""
    inside = np.zeros_like(mask)
    for box, own in zip(inside, mask, strict=True):
        if own.any():
            box[*(slice(max(at.min() + border, 0), at.max() + 1 - border) for at in np.nonzero(own))] = True
    return inside
