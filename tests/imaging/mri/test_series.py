"""Series: cines, changing contrast, a basis, spokes and snapshots."""

import numpy as np
import pytest
from PIL import Image

import cs_imaging as cs
from cs_imaging import operators as op

AXES = "time,coil,y,x"


@pytest.fixture(scope="module")
def cases(scoring):
    import series_cases

    return series_cases


@pytest.fixture(scope="module")
def beating(cases):
    """Twelve frames of a ring that contracts, in a textured disc."""
    y, x = np.ogrid[-1:1:48j, -1:1:48j]
    radius, sizes = np.hypot(x, y), 0.3 + 0.1 * np.cos(np.linspace(0, 2 * np.pi, 12, endpoint=False))
    tissue = (0.4 + 0.1 * np.sin(9 * x) * np.cos(7 * y)) / (1 + np.exp(40 * (radius - 0.8)))
    return cases.scan(tissue + 0.5 / (1 + np.exp(40 * (radius - sizes[:, None, None]))))


@pytest.mark.parametrize("pattern", ["lines6", "interleaved4"])
@pytest.mark.parametrize("first", ["time", "contrast"])
def test_frames_gain_from_each_other(first, pattern, beating, cases, scoring):
    result = cs.reconstruct(cases.undersample(beating, pattern), axes=f"{first},coil,y,x")
    assert (result.axes[0], result.warnings) == (first, [])
    assert scoring.score(result.image, beating)[0] > 38


@pytest.mark.parametrize("method", ["tv", "group-l0@patches", "locally-low-rank", "wavelet-groups"])
def test_every_penalty_over_time(method, beating, cases, scoring):
    samples = cases.undersample(beating, "lines6")
    ours, plain = (
        scoring.score(cs.reconstruct(samples, name, axes=AXES).image, beating)[0] for name in (method, "zero-filled")
    )
    assert ours > plain + 10


def test_contrast_uptake_on_a_real_cine(real_data, cases, scoring):
    full = cases.scan(cases.with_uptake(np.load(real_data / "series" / "cine_a.npy").astype(np.float32)))
    result = cs.reconstruct(cases.undersample(full, "lines6"), axes=AXES)
    assert scoring.score(result.image, full)[0] > 42.4  # BART's best
    assert not any("fold" in note for note in result.notes)


def test_an_interleaved_series_off_centre_stays_where_it_is(real_data, cases, scoring):
    full = cases.scan(np.load(real_data / "series" / "cine_rat.npy").astype(np.float32))
    assert scoring.score(cs.reconstruct(cases.undersample(full, "interleaved4"), axes=AXES).image, full)[0] > 36


def test_dim_tissue_at_both_ends_of_the_readout_gets_a_second_set_of_maps(real_data, cases, scoring):
    full = cases.scan(np.load(real_data / "series" / "cine_rat.npy").astype(np.float32))
    assert scoring.score(cs.reconstruct(cases.undersample(full, "lines6"), axes=AXES).image, full)[0] > 40


def test_one_coil_shares_interleaved_lines_between_still_frames(phantom, cases, draw, distance, scoring):
    full = scoring.to_kspace(phantom.truth) + 0.002 * draw((8, 1, *phantom.truth.shape))
    assert (
        distance(np.abs(cs.reconstruct(cases.undersample(full, "interleaved4"), axes=AXES).image[0]), phantom.truth)
        < 0.03
    )


def test_a_continuous_golden_angle_scan(beating, cases, scoring):
    samples, points = cases.golden_angle(beating, spokes=8)
    continuous = samples.swapaxes(0, 1).reshape(4, 96, -1)
    result = cs.reconstruct(continuous, trajectory=points.reshape(96, -1, 2), matrix=48, spokes=8)
    assert scoring.score(result.image, beating)[0] > 36


def test_a_basis(cases, photograph, distance):
    samples, series, basis = cases.inversion_recovery(photograph)
    result = cs.reconstruct(samples, axes=AXES, basis=basis)
    assert distance(np.abs(result.image), np.abs(series)) < 0.05


def test_a_series_as_an_animation(beating, cases, command):
    np.save("k.npy", cases.undersample(beating, "lines6"))
    command("reconstruct", "k.npy", "--axes", AXES, "--set", "effort=fast", "-o", "x.gif")
    assert Image.open("x.gif").n_frames == 12


def test_a_snapshot_of_a_panning_picture_beats_tv(photograph, rng):
    video = np.stack([photograph[:40, shift : shift + 40] for shift in range(8)])
    A = op.CodedAperture((rng.random(video.shape) < 0.5).astype(np.float32))
    ours, tv = (cs.reconstruct(A(video), name, sensing=A, axes="time,y,x").image for name in ("auto", "tv"))
    assert cs.metrics.psnr(video, ours) > cs.metrics.psnr(video, tv) + 1


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 5, 2), (2, 3, 40), (9, 17, 4)])
def test_tiny_series(shape, rng):
    truth = rng.random(shape)
    A = op.Identity(shape)
    assert cs.reconstruct(A(truth), sensing=A, axes="time,y,x", noise=0).image == pytest.approx(truth, abs=1e-3)
