"""Simulated measurements are checked by applying their operator to the source."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import cs_imaging as cs
from cs_imaging.data import Protocol
from cs_imaging.holdout import split_samples
from cs_imaging.imaging.cameras.sensing import sensing_operator
from cs_imaging.imaging.simulation import SAMPLINGS, coil_kspace, sampled_share, simulate

RNG = np.random.default_rng(0)
SCENE = RNG.random((6, 8))
KSPACE = coil_kspace(np.outer(np.hanning(40), np.hanning(36)), 3)
LINE_PATTERNS = ["random-lines", "regular-lines", "equispaced", "fastmri-random", "every-nth", "interleaved"]


def assert_explains(data, scene):
    A = sensing_operator(data)
    assert_allclose(A(scene.reshape(A.in_shape)), data.values, atol=1e-4)


@pytest.mark.parametrize("sampling", ["blocks", "convolution", "coded-aperture"])
def test_simulated_cameras_are_stored_and_can_be_held_out(sampling, tmp_path):
    video = RNG.random((4, 2, 34, 20))
    cs.io.save(tmp_path / "m.npz", simulate(cs.io.load_source(video, axes="time,contrast,y,x"), sampling, 0.5))
    data = cs.load(tmp_path / "m.npz")
    assert (data.axes, data.frames) == (("time", "contrast", "y", "x"), 4)
    parts = split_samples(data)
    for part in data, parts.fitted, parts.held_out:
        assert_explains(part, video)


def test_a_simulated_blur_passes_the_share_of_frequencies_asked_for():
    data = simulate(SCENE, "convolution", 0.1)
    assert_allclose(data.values.reshape(6, 8), ndimage.convolve(SCENE, data.sensing), atol=1e-9)
    assert np.mean(np.abs(np.fft.fft2(data.sensing, (64, 64))) > 0.1) == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_time_step_survives_the_file(sampling, tmp_path):
    video = replace(cs.io.load_source(RNG.random((2, 8, 8)), axes="time,y,x"), time_step=0.04)
    cs.io.save(tmp_path / "m.npz", simulate(video, sampling, 0.5))
    assert (cs.load(tmp_path / "m.npz").frames, cs.load(tmp_path / "m.npz").time_step) == (2, 0.04)


@pytest.mark.parametrize("pattern", LINE_PATTERNS)
@pytest.mark.parametrize("readout", [-1, -2])
def test_line_patterns_keep_whole_readouts(pattern, readout, tmp_path):
    protocol = Protocol(echo_times=(0.01,), repetition_time=2.0)
    scan = replace(cs.io.from_array(KSPACE), readout=readout, protocol=protocol)
    cs.io.save(tmp_path / "m.npz", simulate(scan, "fourier", 0.32, pattern=pattern))
    stored = cs.load(tmp_path / "m.npz")
    mask = stored.slabs[0].mask
    assert (stored.readout, stored.protocol) == (readout, protocol)
    assert_array_equal(mask.all(readout), mask.any(readout))
    assert 0.3 <= sampled_share(stored) == mask.mean() < 0.55


@pytest.mark.parametrize("pattern", ["poisson-disc", "random-lines", "every-nth"])
@pytest.mark.parametrize("readout", [-1, -2, -3])
def test_in_a_volume_a_point_is_a_whole_readout(pattern, readout, draw):
    scan = replace(cs.io.from_array(draw((2, 10, 12, 14)), axes="coil,z,y,x"), readout=readout)
    mask = simulate(scan, "fourier", 0.25, pattern=pattern).slabs[0].mask
    assert_array_equal(mask.all(readout), mask.any(readout))
    assert 0.2 < mask.mean() < 0.5


def test_a_bart_file_is_read_out_along_dimension_0(command):
    cs.io.save("k.cfl", np.moveaxis(KSPACE, 0, -1)[:, :, None])
    command("simulate", "k.cfl", "--sampling", "fourier", "--ratio", 0.25, "--pattern", "equispaced", "-o", "m.npz")
    assert set(cs.load("m.npz").slabs[0].mask[0].sum(0)) == {0, 40}


def test_the_command_undersamples_a_scan_with_the_users_mask(command):
    mask = cs.sampling.mask("random-lines", (40, 36), 4)
    np.save("full.npy", KSPACE)
    np.save("mask.npy", mask)
    call = ("simulate", "full.npy", "--sampling", "fourier", "--mask", "mask.npy", "-o", "m.npz")
    assert "ratio of 0.25, not 0.5" in command.refuses(*call, "--ratio", 0.5)
    assert "only one" in command.refuses(*call, "--pattern", "radial")
    command(*call)
    assert_array_equal(cs.load("m.npz").slabs[0].samples[0], KSPACE * mask)


@pytest.mark.parametrize("sampling", ["fourier", "hadamard", "pixels"])
@pytest.mark.parametrize("mask", [SCENE > 0.5, np.arange(6) % 2], ids=["points", "rows"])
def test_a_picture_is_measured_through_the_users_mask(sampling, mask):
    colours = RNG.random((6, 8, 3))
    data = simulate(colours, sampling, mask=mask)
    assert_array_equal(data.mask, np.broadcast_to(mask.reshape(6, -1), (3, 6, 8)))
    assert sampled_share(data) == pytest.approx(mask.mean())
    assert_explains(data, np.moveaxis(colours, 2, 0))
