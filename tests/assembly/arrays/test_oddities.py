"""Arrays as people really make them: what is mended, what is warned of, and that good scans get neither."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cs_imaging as cs


def plain(data, **options):
    return cs.reconstruct(data, "zero-filled", **options)


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_round_off_is_not_sampled(dtype, phantom, distance):
    from scipy import fft

    result = cs.reconstruct(fft.fft2(fft.ifft2(phantom.kspace.astype(dtype))), effort="fast")
    assert "round-off" in said(result)
    assert distance(np.abs(result.image), np.abs(cs.reconstruct(phantom.kspace, effort="fast").image)) < 0.01


def test_a_spectrum_that_fades_into_round_off_is_sampled(scoring):
    blob = np.exp(-(np.mgrid[-32:32, -32:32] ** 2).sum(0) / 50)
    assert "round-off" not in said(plain(scoring.to_kspace(blob).astype(np.complex64)))


@pytest.mark.parametrize("size", [(96, 80), (95, 79)])
@pytest.mark.parametrize("shift", [np.fft.fftshift, lambda kspace, axes: kspace])
def test_an_fft_with_a_shift_left_out(shift, size, phantom, scoring, distance):
    images = scoring.to_image(phantom.full)[:, : size[0], : size[1]]
    result = plain(shift(np.fft.fft2(images, norm="ortho"), (1, 2)))
    assert "recentred" in said(result)
    assert distance(np.abs(result.image), np.linalg.norm(images, axis=0)) < 1e-5


def test_a_shift_along_one_axis_is_warned_of(phantom):
    with pytest.warns(UserWarning, match="across the edges"):
        plain(phantom.full * (-1) ** np.arange(80))


def test_two_objects_side_by_side_stay(phantom, scoring):
    legs = np.tile(scoring.to_image(phantom.full), 2)
    assert_allclose(
        np.abs(plain(scoring.to_kspace(legs)).image), np.tile(phantom.truth, 2), atol=1e-4 * phantom.truth.max()
    )


@pytest.mark.parametrize("gain", [0.9, 1.1, 30])
@pytest.mark.parametrize("near", [(20, 60), (1, 2), (41, 46)])
def test_a_spike_is_left_out(gain, near, phantom, distance):
    sampled = np.argwhere(phantom.mask)
    place = tuple(sampled[np.abs(sampled - near).sum(1).argmin()])
    spiked, clean = phantom.kspace.copy(), phantom.kspace.copy()
    spiked[:, *place], clean[:, *place] = gain * np.abs(clean).max((1, 2)), 0
    result = plain(spiked)
    assert "1 spike" in said(result)
    assert "centre" not in said(result)
    assert distance(np.abs(result.image), np.abs(plain(clean).image)) < 1e-5


def test_a_spike_in_one_coil_of_a_radial_scan(radial, distance):
    spiked, options = radial.samples.copy(), {"trajectory": radial.points, "matrix": radial.matrix}
    spiked[1, 7, 20] = np.abs(spiked).max()
    result = plain(spiked, **options)
    assert "1 spike" in said(result)
    assert distance(np.abs(result.image), np.abs(plain(radial.samples, **options).image)) < 0.01


def test_spokes_set_to_zero_are_left_out(radial, distance):
    kept, options = np.arange(30) % 3 > 0, {"matrix": radial.matrix, "effort": "fast"}
    zeroed = cs.reconstruct(radial.samples * kept[:, None], trajectory=radial.points, **options)
    fewer = cs.reconstruct(radial.samples[:, kept], trajectory=radial.points[kept], **options)
    assert "not sampled" in said(zeroed)
    assert distance(zeroed.image, fewer.image) < 1e-3


def test_marked_lines_that_are_zero_are_left_out(phantom):
    assert "left out" in said(plain(phantom.full * (np.arange(80) % 7 > 0), mask=np.ones(80)))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda k: k.real, "no imaginary part"),
        (lambda k: k[0].real.astype(complex), "no imaginary part"),
        (lambda k: 1j * k.imag, "no real part"),
    ],
)
def test_what_is_lost_is_warned_of(damage, words, phantom):
    with pytest.warns(UserWarning, match=words):
        plain(damage(phantom.kspace))


def test_the_magnitude_of_k_space_is_named(phantom):
    with pytest.raises(cs.InputError, match="not magnitudes"):
        plain(np.abs(phantom.full))


def test_real_pairs_along_any_axis(phantom):
    for kspace, axes in (phantom.kspace[0], "y,x"), (phantom.kspace, "coil,y,x"):
        for axis in range(kspace.ndim + 1):
            for options in {}, {"axes": axes}:
                scan = cs.io.from_array(np.stack([kspace.real, kspace.imag], axis), **options)
                assert_array_equal(scan.slabs[0].samples.squeeze(), kspace)


def test_k_space_given_as_maps(phantom):
    centre = phantom.full * (np.abs(np.arange(80) - 40) < 12)
    for maps in centre, np.fft.ifftshift(centre, (1, 2)):
        with pytest.warns(UserWarning, match="maps do not fit"):
            plain(phantom.kspace, maps=maps)
    for maps in centre.T, phantom.full[:, 36:60, 28:52]:
        with pytest.raises(cs.InputError, match="--calibration"):
            cs.io.from_array(phantom.kspace, maps=maps)


@pytest.mark.parametrize(
    ("slip", "words"),
    [(np.conj, "conjugated"), (lambda maps: maps[:, ::-1], "flipped along y"), (lambda maps: maps[::-1], "order")],
)
def test_maps_that_do_not_fit(slip, words, phantom, scoring):
    maps = scoring.to_image(phantom.full)
    assert not plain(phantom.kspace, maps=maps).warnings
    with pytest.warns(UserWarning, match=words):
        plain(phantom.kspace, maps=slip(maps))


def test_a_trajectory_that_does_not_fit(radial, rng):
    assert not plain(radial.samples, trajectory=radial.points, matrix=radial.matrix).warnings
    angles = np.pi * np.arange(30) / 30
    even = np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (np.arange(96)[:, None] / 96 - 0.5)
    for wrong in even, rng.permutation(radial.points):
        with pytest.warns(UserWarning, match="do not fit the trajectory"):
            plain(radial.samples, trajectory=wrong, matrix=radial.matrix)


OPTIONS = {
    "siemens_sphere_32coil.dat": {"matrix": (64, 64)},
    "spiral_8coil.mat": {"variable": "data", "trajectory": "k", "matrix": (260, 360)},
}
MENDS = ("round-off", "spike", "recentred", "left out", "delays")


def test_no_real_scan_is_mended_or_warned_of(real_data):
    files = [path for path in (real_data / "files").iterdir() if path.suffix in (".npy", ".mat", ".dat", ".mrd")]
    cases = [(path, OPTIONS.get(path.name, {})) for path in files]
    for path in (real_data / "mri").glob("*.npy"):
        full = np.load(path)
        masks = [cs.sampling.mask(name, full.shape[2:], 4, seed=0) for name in ("variable-density", "random-lines")]
        cases += [(full * mask, {"axes": "contrast,coil,y,x"}) for mask in (1, *masks)]
    with warnings.catch_warnings(action="error"):
        for data, options in cases:
            notes = said(plain(data, **options))
            assert not [mend for mend in MENDS if mend in notes], notes
