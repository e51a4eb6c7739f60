"""A separate calibration scan."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import cs_imaging as cs

EVERY_OTHER = np.arange(80) % 2


def test_it_unfolds_lines_that_skip_the_centre(phantom, command):
    scipy.io.savemat("scan.mat", {"raw": phantom.full * EVERY_OTHER, "calib": phantom.full[:, 36:60, 28:52]})
    command("reconstruct", "scan.mat", "--calibration", "calib", "--set", "effort=fast", "-o", "x.npy")
    assert phantom.psnr(np.load("x.npy")) > 35


def test_any_layout_lands_on_the_centre(phantom):
    small, padded = phantom.full[:, 36:60, 30:51], np.zeros_like(phantom.full)
    padded[:, 36:60, 30:51] = small
    pairs = np.stack([small.real, small.imag], -1)
    for given in small, padded, np.moveaxis(small, 0, -1), pairs, np.fft.ifftshift(small, (1, 2)):
        assert_array_equal(cs.io.from_array(phantom.kspace, calibration=given).slabs[0].calibration, padded)


def test_what_is_no_calibration_scan(phantom, scoring):
    for options, words in [
        ({"calibration": phantom.full[:3]}, "does not fit"),
        ({"calibration": scoring.to_image(phantom.full)}, "--maps"),
        ({"calibration": phantom.full, "maps": scoring.to_image(phantom.full)}, "Leave one out"),
    ]:
        with pytest.raises(cs.InputError, match=words):
            cs.io.from_array(phantom.kspace, **options)
