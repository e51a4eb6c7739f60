"""The time axis, frames cut from a continuous scan, and a basis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cs_imaging as cs


def golden_spokes(count, length=32):
    angles = np.deg2rad(111.246) * np.arange(count)
    return np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(length)[:, None] / length - 0.5)


def test_time_beside_contrast(phantom, distance):
    gains = np.arange(1.0, 7).reshape(2, 3)
    kspace = gains[..., None, None, None] * phantom.full
    result = cs.reconstruct(kspace, axes="contrast,time,coil,y,x", combine="rss")
    assert (result.axes, result.frames) == (("contrast", "time", "y", "x"), 3)
    assert distance(np.abs(result.image), gains[..., None, None] * phantom.truth) < 1e-5
    assert "time" not in cs.reconstruct(kspace[0], axes="contrast,coil,y,x").axes


def test_a_mask_for_each_frame_serves_all_echoes(phantom, rng):
    lines = rng.random((3, 80)) < 0.5
    scan = cs.io.from_array(np.tile(phantom.full, (3, 2, 1, 1, 1)), axes="time,contrast,coil,y,x", mask=lines)
    assert_array_equal(scan.slabs[0].mask[:, 0], lines.repeat(2, 0))


def test_a_trajectory_for_each_frame_serves_all_echoes(draw):
    points = golden_spokes(15).reshape(3, 5, 32, 2)
    scan = cs.io.from_array(draw((2, 3, 4, 5, 32)), axes="contrast,time,coil,y,x", trajectory=points, matrix=16)
    assert_allclose(scan.slabs[0].trajectory, points.reshape(3, -1, 2).repeat(2, 0))


def test_an_image_with_a_time_axis(rng):
    source = cs.io.load_source(rng.random((8, 9, 5)), axes="y,x,time")
    assert (source.axes, source.frames) == (("y", "x", "time"), 5)


@pytest.mark.parametrize("readout_first", [False, True])
def test_a_continuous_scan_is_cut_into_frames(readout_first, draw):
    samples, points = draw((4, 23, 32)), golden_spokes(23)
    given = (samples.T, points.T) if readout_first else (samples, points)
    scan = cs.io.from_array(given[0], trajectory=given[1], matrix=16, spokes=5)
    assert (scan.axes, scan.frames) == (("time", "y", "x"), 4)
    assert "last 3 spokes" in " ".join(scan.notes)
    assert_array_equal(scan.slabs[0].samples, samples[:, :20].reshape(4, 4, -1).swapaxes(0, 1))
    assert_allclose(scan.slabs[0].trajectory, points[:20].reshape(4, -1, 2))


def test_spokes_that_cannot_be_cut(phantom, draw):
    with pytest.raises(cs.InputError, match="Cartesian"):
        cs.io.from_array(phantom.kspace, spokes=5)
    for spokes, words in (30, "more than the 23"), (0, "1 or more"):
        with pytest.raises(cs.InputError, match=words):
            cs.io.from_array(draw((4, 23, 32)), trajectory=golden_spokes(23), matrix=16, spokes=spokes)


def test_a_basis_keeps_its_span(phantom, rng):
    series, curves = np.stack([phantom.kspace] * 6), rng.standard_normal((6, 2))
    for given in curves, curves.T, np.column_stack([curves, curves.sum(1)]):
        basis = cs.io.from_array(series, axes="time,coil,y,x", basis=given).basis
        assert_allclose(basis @ basis.T, curves @ np.linalg.pinv(curves), atol=1e-12)
    with pytest.raises(cs.InputError, match="5×2, which does not fit 6"):
        cs.io.from_array(series, axes="time,coil,y,x", basis=curves[:5])
