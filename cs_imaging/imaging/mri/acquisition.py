"""One slice, volume or plane of a scan: the one form that its data has between the reader and the `Problem`."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from cs_imaging._arrays import Array, Shape
from cs_imaging.assembly.field_map import padded
from cs_imaging.coils import Calibration, VirtualCoils, centre_of
from cs_imaging.data import Scan, Slab
from cs_imaging.imaging.mri import trajectories
from cs_imaging.imaging.mri.trajectories import OperatorCache
from cs_imaging.operators import OffResonance, Operator, PartialFourier

# The largest error of exp(−2πi·f·t) in any pixel and sample. A measured field map is far less exact.
_FIELD_TOLERANCE = 3e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition(Slab):
    """The samples of an independent problem, as in `Slab`, with all that is needed to reconstruct them.

    A step that changes anything returns a new one, from `dataclasses.replace`.

    Attributes:
        grid: The size of the image that is solved for.
        readout: The readout's axis, counted from the end. None in a plane across the readout.
        noise: The standard deviation of one sample, if it is stated.
        noise_covariance: E[n nᴴ] between the coils, if there is a noise scan.
        frames: The number of points in time along the contrasts, if they are known to be that. Time runs slowest.
        basis: (contrast, k), with orthonormal columns, if the series is known to lie in their span.
        mask_is_inferred: The mask marks whatever is not zero: neither the file nor the user gave one.
        shots: For each phase-encoding line, the number of its shot, if the user gave them.
        delay_correction: Whether gradient delays are to be corrected.
        needs_correction: The corrections have yet to run.
        is_damaged: They warned of damage that they could not mend.
        planes: If a volume splits into planes, reconstruct only these.
        shared_coils: In a plane of a volume, the virtual coils of all planes, which keep the phase continuous.
        cropped_to: The size of the result, if `grid` was enlarged to hold the whole object.
        peak_shift: The samples by which a slice's k-space was rolled along y and x, to bring its peak to the centre.
        cache: Operators that the slices of one scan share.
    """

    grid: Shape
    readout: int | None = -1
    noise: float | None = None
    noise_covariance: Array | None = None
    frames: int | None = None
    basis: Array | None = None
    mask_is_inferred: bool = False
    shots: Array | None = None
    delay_correction: bool = True
    needs_correction: bool = True
    is_damaged: bool = False
    planes: range | None = None
    shared_coils: VirtualCoils | None = None
    cropped_to: Shape | None = None
    peak_shift: Shape = (0, 0)
    cache: OperatorCache = field(default_factory=OperatorCache)

    @classmethod
    def of(cls, scan: Scan, index: int, cache: OperatorCache | None = None) -> Self:
        """Read one slice or volume. It takes each attribute of the scan that has the name of one of its own."""
        of_scan = {each.name: getattr(scan, each.name) for each in fields(cls) if each.name in vars(scan)}
        slab = scan.slabs[index]
        of_slab = {each.name: getattr(slab, each.name) for each in fields(Slab)}
        return cls(**of_scan | of_slab, cache=cache or OperatorCache())

    def without(self, positions: Array) -> Self:
        """With the samples at these positions, flagged as (contrast, …), counted as not sampled."""
        mask = None if self.mask is None else self.mask & ~positions
        return replace(self, samples=self.samples * ~positions[:, None], mask=mask)

    @cached_property
    def sampled(self) -> Array:
        """A flag for each position or point that was measured, as (contrast, …)."""
        return np.asarray(self.samples.any(1)) if self.mask is None else self.mask

    @cached_property
    def measured_contrasts(self) -> Array:
        """A flag for each contrast: whether it has any sample."""
        return np.asarray(self.sampled.reshape(len(self.sampled), -1).any(1))

    @property
    def is_plane(self) -> bool:
        return self.shared_coils is not None

    @property
    def is_fully_sampled(self) -> bool:
        """Whether an inverse FFT gives the image, which it does not in an inhomogeneous field."""
        return self.mask is not None and self.field_map is None and bool(self.mask.all())

    @property
    def whole_axis(self) -> int | None:
        """The shortest axis of a Cartesian volume along which only whole lines are sampled, if there is one."""
        if self.mask is None or len(self.grid) != 3:
            return None
        whole = [axis for axis in range(3) if (self.mask == self.mask.take([0], axis + 1)).all()]
        return min(whole, key=self.grid.__getitem__, default=None)

    @cached_property
    def sampling(self) -> Operator:
        """What one coil measures of images (contrast, *grid): a partial FFT, or a density-weighted NUFFT."""
        if self.field_map is None or self.times is None or not self.sampled.any():
            return self._fourier
        times = self.times[self.sampled].reshape(self._fourier.out_shape)
        return OffResonance(self._fourier, padded(self.field_map, self.grid), times, tolerance=_FIELD_TOLERANCE)

    @cached_property
    def _fourier(self) -> Operator:
        if self.mask is not None:
            return self.cache.get(_partial_fourier, [self.mask], self.grid)
        assert self.trajectory is not None
        points = [own[sampled] for own, sampled in zip(self.trajectory, self.sampled, strict=True)]
        return self.cache.get(trajectories.nufft_by_contrast, points, self.grid)

    @cached_property
    def measurements(self) -> Array:
        """The samples as `sampling` gives them, (coil, …). Density weights on both precondition any solver."""
        values = self._by_coil()
        if (weights := self.sampling.sample_weights) is not None:
            values = (values * np.sqrt(weights).ravel()).astype(values.dtype)
        return values.reshape(len(values), *self.sampling.out_shape)

    @property
    def has_reference_scan(self) -> bool:
        """Whether calibration lines were acquired apart from the image's own."""
        return self.calibration is not None and bool(self.calibration.any())

    @cached_property
    def acs(self) -> Calibration:
        """The autocalibration signal: the reference scan if there is one, and otherwise the centre of k-space."""
        dimensions = len(self.grid)
        if self.calibration is not None and self.has_reference_scan:
            centre = centre_of(self.calibration[None], dimensions)
            return Calibration(centre, np.asarray(centre.any(1)), separate=True)
        if self.mask is not None:
            return Calibration(centre_of(self.samples, dimensions), centre_of(self.mask, dimensions))
        return trajectories.gridded_acs(*self.all_points, self.grid, self.cache)

    @property
    def all_points(self) -> tuple[Array, Array]:
        """A trajectory's points and their values. All contrasts have the same maps, and together cover the centre."""
        assert self.trajectory is not None
        return self.trajectory[self.sampled], self._by_coil()

    @property
    def grappa_training(self) -> Calibration:
        """What a Cartesian scan's kernel learns from: the ACS lines at their full length, or their mean over time."""
        acs = self.acs if self.has_reference_scan else Calibration(self.samples, self.sampled)
        return acs if self.acs.is_sufficient else acs.time_average()

    def _by_coil(self) -> Array:
        """(coil, sample), of all contrasts one after the other."""
        by_coil = self.samples.swapaxes(0, 1)
        return by_coil.reshape(len(by_coil), -1).take(np.flatnonzero(self.sampled), axis=1)


def _partial_fourier(masks: list[Array], grid: Shape) -> Operator:
    return PartialFourier(masks[0], range(1, 1 + len(grid)))
