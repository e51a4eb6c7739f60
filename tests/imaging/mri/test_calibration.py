"""Coil maps from a reference scan."""

import numpy as np

import cs_imaging as cs


def every_fourth_line_and_a_reference(kspace):
    columns = np.arange(kspace.shape[-1]) - kspace.shape[-1] // 2
    return kspace * (columns % 4 == 2), kspace * (np.abs(columns + 0.5) < 12)


def test_regular_lines_with_a_reference_scan(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_t1_7coil.npy")
    samples, calibration = every_fourth_line_and_a_reference(full[0])
    assert scoring.score(cs.reconstruct(samples, calibration=calibration).image, full)[0] > 32.5  # BART's best


def test_the_planes_of_a_volume_gain_from_it_as_a_slice_does(real_data, scoring):
    full = scoring.centre(np.load(real_data / "mri" / "brain_t1_7coil.npy"), 96)
    volume = np.stack([full[0], 3 * full[0]], axis=1)
    images = [
        cs.reconstruct(samples, axes=axes, calibration=calibration).image
        for kspace, axes in [(full[0], "coil,y,x"), (volume, "coil,z,y,x")]
        for samples, calibration in [every_fourth_line_and_a_reference(kspace)]
    ]
    assert scoring.score(images[1][0], full)[0] > scoring.score(images[0], full)[0] - 0.5
