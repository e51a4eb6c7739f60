"""Calibration in hard cases, volumes, contrasts and trajectories, on the sample phantom."""

from dataclasses import replace

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.operators import NonuniformFourier


def lines(count, step, centre):
    offsets = np.arange(count) - count // 2
    return (offsets % step == 0) | ((offsets >= -centre / 2) & (offsets < centre / 2))


def gain(scoring, full, mask, **options):
    """Decibels above zero filling, and the notes."""
    results = [cs.reconstruct(full * mask, method, axes="coil,y,x", **options) for method in ("auto", "zero-filled")]
    ours, plain = (scoring.score(result.image, full[None])[0] for result in results)
    return ours - plain, " ".join(results[0].notes)


@pytest.mark.parametrize("step", [2, 3, 4])
def test_regular_undersampling(step, phantom, scoring):
    decibels, notes = gain(scoring, phantom.full, lines(80, step, 16))
    assert decibels > 10
    assert "fold" not in notes


def test_six_calibration_lines_or_none(phantom, scoring, rng):
    for mask in lines(80, 2, 6), rng.random((96, 80)) < 0.5:
        decibels, notes = gain(scoring, phantom.full, mask)
        assert decibels > 6
        assert "calibration lines" in notes


def test_regular_lines_with_no_calibration_are_said_to_be_ambiguous(phantom, scoring):
    with pytest.warns(cs.ResultWarning) as said:
        cs.reconstruct(phantom.full * lines(80, 2, 0), axes="coil,y,x")
    assert any("--maps" in str(warning.message) for warning in said)


def test_an_object_that_folds_over(scoring, phantom):
    from cs_imaging.imaging.simulation import coil_kspace

    images = np.pad(scoring.to_image(coil_kspace(phantom.truth, 8)), ((0, 0), (0, 0), (32, 32)))
    folded = scoring.to_kspace(images.reshape(8, 96, 3, 48).sum(2))
    decibels, notes = gain(scoring, folded, lines(48, 2, 20))
    assert "two sets" in notes
    assert decibels > 12


def test_two_coils_fold_over_too(real_data, scoring):
    images = scoring.to_image(np.load(real_data / "mri" / "brain_t1_7coil.npy")[0, [0, 3]])
    folded = scoring.to_kspace(np.pad(images, ((0, 0), (0, 0), (84, 84))).reshape(2, 256, 3, 128).sum(2))
    decibels, notes = gain(scoring, folded, lines(128, 2, 24))
    assert "two sets" in notes
    assert decibels > 5


def test_partial_fourier_is_sharper_than_zero_filling(phantom, scoring):
    assert gain(scoring, phantom.full, np.arange(80) >= 20)[0] > 6


def test_whitening_helps_when_one_coil_is_noisy(phantom, draw):
    levels = np.array([0.002, 0.002, 0.002, 0.08])
    kspace = (phantom.full + levels[:, None, None] * draw(phantom.full.shape)) * phantom.mask
    plain = cs.io.from_array(kspace, axes="coil,y,x", corrections=False)
    white = replace(plain, noise_covariance=np.diag(2 * levels**2 + 0.004**2))
    assert phantom.psnr(cs.reconstruct(white).image) > phantom.psnr(cs.reconstruct(plain).image) + 0.3


def test_interpolation_keeps_brightness_and_centre(phantom, scoring, distance):
    scan = replace(cs.io.from_array(phantom.full[0]), interpolated=(192, 160), matrix=(96, 160))
    assert distance(cs.reconstruct(scan).image[::2, ::2], scoring.to_image(phantom.full[0])[24:72]) < 1e-5


@pytest.fixture(scope="module")
def volume():
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in (26, 32, 20)), indexing="ij")
    body = (x**2 + y**2 + z**2 < 0.7) * (1.0 + (np.abs(z - 0.2) + np.abs(y) + np.abs(x + 0.1) < 0.4))
    images = np.stack([body * np.exp(sign * (1 + 0.5j) * axis) for axis in (z, y, x) for sign in (1, -1)])
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, (1, 2, 3)), axes=(1, 2, 3), norm="ortho"), (1, 2, 3))
    return images, kspace.astype(np.complex64)


@pytest.mark.parametrize("full_axis", [0, 1, 2, None])
def test_a_volume(full_axis, volume, rng, distance):
    images, kspace = volume
    shape = [1 if axis == full_axis else n for axis, n in enumerate(kspace.shape[1:])]
    centre = np.all([np.abs(index - n // 2) < 7 for index, n in zip(np.indices(shape), shape, strict=True)], axis=0)
    result = cs.reconstruct(kspace * (centre | (rng.random(shape) < 0.25)), axes="coil,z,y,x")
    assert len(result.results) == (1 if full_axis is None else kspace.shape[full_axis + 1])
    assert distance(np.abs(result.image), np.linalg.norm(images, axis=0)) < 0.05


def test_a_feature_in_one_contrast_stays_there(phantom, scoring):
    coils, spot = scoring.to_image(phantom.full), (slice(58, 62), slice(50, 54))
    plain = np.stack([coils, 0.8 * coils, 0.6 * coils])
    marked = plain.copy()
    marked[1, :, *spot] *= 1.6
    masks = np.stack([cs.sampling.mask("variable-density", (96, 80), 3, seed=seed) for seed in range(3)])[:, None]
    before, after = (
        np.abs(cs.reconstruct(scoring.to_kspace(images) * masks, axes="contrast,coil,y,x").image)
        for images in (plain, marked)
    )
    kept = (after - before)[:, *spot].mean((1, 2)) / (0.48 * phantom.truth[spot].mean())
    assert kept == pytest.approx([0, 1, 0], abs=0.06)


def spokes(count, length=192):
    angles = np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(length)[:, None] / length - 0.5)


def along(trajectory, images):
    return np.stack([NonuniformFourier(trajectory, images.shape[1:])(image) for image in images])


@pytest.mark.parametrize("method", ["auto", "group-lasso", "dc-extrapolation", "s-difference"])
def test_radial(method, phantom, scoring):
    samples, options = along(spokes(32), scoring.to_image(phantom.full)), {"trajectory": spokes(32), "matrix": (96, 80)}
    ours, plain = (phantom.psnr(cs.reconstruct(samples, name, **options).image) for name in (method, "zero-filled"))
    assert ours > plain + (7 if method == "auto" else 1)


def test_a_trajectory_in_any_units_and_layout(phantom, scoring, distance):
    cycles, size = spokes(40), (96, 80)
    samples = along(cycles, scoring.to_image(phantom.full))
    forms = [
        cycles,
        2 * np.pi * cycles,
        cycles * size,
        cycles @ [1, 1j],
        np.moveaxis(np.dstack([cycles, 0 * cycles[..., 0]]), -1, 0),
    ]
    first, *others = (np.abs(cs.reconstruct(samples, trajectory=k, matrix=size, effort="fast").image) for k in forms)
    assert max(distance(other, first) for other in others) < 1e-3


def test_an_object_beyond_the_field_of_a_trajectory(phantom, scoring, distance):
    result = cs.reconstruct(along(spokes(48), scoring.to_image(phantom.full)), trajectory=spokes(48), matrix=(56, 56))
    assert "beyond" in " ".join(result.notes)
    assert distance(np.abs(result.image), phantom.truth[20:76, 12:68]) < 0.08


def test_spokes_in_three_dimensions(volume, rng, distance):
    directions = rng.standard_normal((300, 1, 3))
    points = directions / np.linalg.norm(directions, axis=-1, keepdims=True) * np.linspace(-0.5, 0.5, 40)[:, None]
    image = cs.reconstruct(along(points, volume[0][:4]), trajectory=points, matrix=(26, 32, 20), effort="fast").image
    assert distance(np.abs(image), np.linalg.norm(volume[0][:4], axis=0)) < 0.15
