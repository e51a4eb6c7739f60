"""Samples that do not determine the image, and results that lose the signal."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.checks import is_undetermined


def test_equispaced_lines_at_8_give_the_convex_result_and_a_warning(phantom, command, distance):
    kspace = phantom.full * cs.sampling.mask("equispaced", phantom.mask.shape, 8)
    np.save("k.npy", kspace)
    run = command("reconstruct", "k.npy", "-o", "x.npy", "--json")
    assert any("gaps near the centre" in warning for warning in run.json["warnings"])
    assert "warning: The gaps" in run.err
    assert distance(np.load("x.npy"), cs.reconstruct(kspace, "group-lasso@undecimated").image) < 1e-6
    assert phantom.psnr(np.load("x.npy")) > phantom.psnr(cs.reconstruct(kspace, "zero-filled").image)
    assert cs.reconstruct(kspace, "wavelet-groups").method == "wavelet-groups"


@pytest.mark.parametrize("grid", [(96, 96), (128, 126), (128, 196), (256, 216), (256, 340), (320, 320)])
def test_the_benchmarks_masks_determine_the_image_and_lines_at_8_do_not(grid, scoring):
    def undetermined(mask):
        return is_undetermined(Acquisition(mask[None, None].astype(complex), mask[None], grid=grid))

    assert not any(undetermined(scoring.mask(name, grid)) for name in ("points8", "lines3", "lines4", "regular4"))
    assert undetermined(cs.sampling.mask("equispaced", grid, 8))
    assert undetermined(cs.sampling.mask("fastmri-random", grid, 8))


def test_the_sample_scan_gets_no_warning(phantom):
    assert cs.reconstruct(phantom.kspace, effort="fast").warnings == []


def test_a_linear_sum_that_loses_the_signal_is_warned_of(phantom):
    """The reference scan is of another object, so its maps are cropped to the wrong place."""
    y, x = np.ogrid[-48:48, -40:40]
    elsewhere = np.exp(-(y**2 + x**2) / 400 + 2j * np.pi * y * 0.4) * (np.abs(y + 0.5) < 12)
    reference = np.array([1, -1j, -1, 1j])[:, None, None] * elsewhere
    result = cs.reconstruct(phantom.full, calibration=reference, combine="linear")
    assert np.linalg.norm(result.image) < 0.7 * np.linalg.norm(phantom.truth)
    assert "under half of the measured signal" in " ".join(result.warnings)


def test_the_planes_of_a_volume_that_hold_only_noise_raise_no_warning(phantom, draw, scoring):
    """Its readout runs along z, and only one plane holds the object."""
    planes = np.stack([phantom.full, 0 * phantom.full, 0 * phantom.full], 1)
    kspace = np.fft.fft(planes, axis=1) + 0.003 * draw(planes.shape, np.complex64)
    result = cs.reconstruct(kspace * scoring.mask("points4", planes.shape[2:], 0), axes="coil,z,y,x")
    assert len(result.results) == 3
    assert result.warnings == []


def test_an_iteration_that_does_not_settle_warns(phantom, draw):
    jittering = cs.solvers.PlugAndPlay(lambda plane, sigma: plane * (1 + 0.12 * draw(plane.shape, np.float32)))
    with pytest.warns(cs.ResultWarning) as warned:
        cs.reconstruct(phantom.kspace, jittering)
    assert any("still moving" in str(each.message) for each in warned)
