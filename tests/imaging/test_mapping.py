from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from scipy import optimize

import cs_imaging as cs
from cs_imaging.data import Geometry, Image, Protocol
from cs_imaging.operators import NonuniformFourier

TE, TI = np.array([10.0, 25, 40, 70, 110]), np.array([60.0, 200, 500, 900, 1600, 3000])
Y, X = np.mgrid[-1:1:40j, -1:1:48j]
INSIDE = np.hypot(X, Y) < 0.8
T2 = np.where(X > 0.2, 120.0, 45 + 10 * Y)


@pytest.fixture(scope="module")
def benchmark(scoring):
    import mapping

    return mapping


def decays(times=TE):
    return INSIDE * np.exp(-np.reshape(times, (-1, 1, 1)) / T2)


def assert_map(result, truth, **tolerance):
    np.testing.assert_allclose(result, truth * INSIDE, **tolerance)


@pytest.mark.parametrize(
    ("name", "coils", "scale", "goal"), [("T1", 4, 1, 3), ("T2", 1, 1e-9, 3), ("T2*", 3, 1e7, 3), ("field", 4, 1, 2)]
)
def test_maps_at_threefold_acceleration_and_an_snr_of_20(name, coils, scale, goal, benchmark, scoring):
    (images, truth, tissue), (model, times) = benchmark.head(name, 96), benchmark.EXPERIMENTS[name]
    result = cs.fit(scoring.undersample(scale * benchmark.scan(images, coils), "lines3"), model, times=times)
    assert np.median(np.abs(benchmark.error(name, result.image, truth))[tissue >= 0]) < goal
    assert np.mean((result.image != 0) == (tissue >= 0)) > 0.99
    assert not result.warnings


def test_a_real_t1_map_beats_the_fit_of_a_plain_reconstruction(benchmark, real_data):
    direct, plain = benchmark.real_t1(real_data)
    assert direct < min(plain, 3)


@pytest.mark.parametrize("inversion", [2, 1.6, 1])
@pytest.mark.parametrize("kind", ["complex", "drifting", "magnitude", "signed"])
def test_t1_is_exact_for_any_inversion_with_or_without_the_sign(kind, inversion):
    times = TI[[3, 0, 5, 1, 4, 2]]
    signed = INSIDE * (1 - inversion * np.exp(-times[:, None, None] / (12 * T2)))
    turned = signed * np.exp(3j * X)
    drifting = turned * np.exp(1j * np.arange(6))[:, None, None]
    images = {"complex": turned, "drifting": drifting, "magnitude": np.abs(signed), "signed": signed}[kind]
    assert_map(cs.fit(images, "t1", times=times, noise=0).image, 12 * T2, rtol=2e-3)


def test_t2_is_the_least_squares_fit(rng):
    images = decays() + 0.02 * rng.standard_normal(decays().shape)
    for pixel, ours in zip(images[:, 20, 10:40].T, cs.fit(images, "t2", times=TE).image[20, 10:40], strict=True):
        best, _ = optimize.curve_fit(lambda t, a, t2: a * np.exp(-t / t2), TE, pixel, (1, 60))
        assert ours == pytest.approx(best[1], rel=1e-3)


@pytest.mark.parametrize("coils", [1, 8])
def test_the_noise_floor_of_magnitudes_is_neither_tissue_nor_a_slow_decay(coils, draw):
    times = np.arange(15.0, 200, 15)
    noise = draw((coils, 13, 40, 48))
    images = np.linalg.norm(decays(times) / coils**0.5 + 0.04 * noise / noise.std(), axis=0)
    t2 = cs.fit(images, "t2", times=times).image
    assert np.median((t2 / T2)[INSIDE & (X < 0.2)]) == pytest.approx(1, abs=0.03)
    assert np.mean((t2 != 0) == INSIDE) > 0.995


@pytest.mark.parametrize("times", [[2, 4.5], [5, 7.5, 10], [3, 7, 9.5, 21]])
@pytest.mark.parametrize("field", [700 * X * np.abs(X) + 30 * Y, np.where(X > 0, 150, -90)], ids=["wraps", "edge"])
def test_the_field_is_unwrapped_in_time_and_space_but_not_across_an_edge(field, times):
    images = decays(times) * np.exp(4j * Y - 2j * np.pi * field * np.reshape(times, (-1, 1, 1)) / 1000)
    assert_map(cs.fit(images, "field", times=times).image, field, atol=0.01)
    assert_map(cs.fit(images, "t2", times=times).image, T2, rtol=2e-3)


def test_noise_alone_gives_an_empty_map_and_a_warning(draw):
    with pytest.warns(cs.ResultWarning, match="empty"):
        assert not cs.fit(draw((5, 1, 24, 24)), "t2", times=TE, axes="contrast,coil,y,x").image.any()


def test_an_object_may_fill_the_image(rng):
    images = np.abs(np.exp(-TE[:, None, None] / T2) + 0.03 * rng.standard_normal((5, 40, 48)))
    t2 = cs.fit(images, "t2", times=TE).image
    assert t2.all()
    assert np.median(t2 / T2) == pytest.approx(1, abs=0.02)


def test_denoising_first_halves_the_error(draw):
    noise = draw(decays().shape)
    images = decays() + 0.06 * noise / noise.std()
    rough, fine = (cs.fit(images, "t2", times=TE, denoise=denoise).image for denoise in (False, True))
    assert np.median(np.abs(fine / T2 - 1)[INSIDE]) < np.median(np.abs(rough / T2 - 1)[INSIDE]) / 2


def test_each_frame_and_slice_gets_its_map(scoring):
    images = np.stack([[decays(TE / factor) for factor in pair] for pair in ((1, 2, 3), (4, 5, 6))])
    result = cs.fit(scoring.to_kspace(images), "t2", times=TE, axes="slice,time,contrast,y,x")
    assert result.axes == ("slice", "time", "y", "x")
    assert_map(result.image, np.arange(1, 7).reshape(2, 3, 1, 1) * T2, rtol=2e-3)


def test_t2_from_spokes(draw):
    angles = np.arange(5 * 24).reshape(5, 24, 1) * np.pi / 1.618034
    spokes = np.linspace(-0.5, 0.5, 96, endpoint=False) * np.exp(1j * angles)
    trajectory = np.stack([spokes.real, spokes.imag], -1).reshape(5, -1, 2)
    samples = np.stack(
        [NonuniformFourier(k, (40, 48)).forward(x + 0j) for k, x in zip(trajectory, decays(), strict=True)]
    )
    samples = samples + 0.02 * draw(samples.shape)
    t2 = cs.fit(samples, "t2", times=TE, trajectory=trajectory, matrix="40x48", axes="contrast,x").image
    assert np.median(np.abs(t2 / T2 - 1)[INSIDE]) < 0.03
    assert np.mean((t2 != 0) == INSIDE) > 0.95


def test_a_dicom_series_gives_its_times_and_every_format_gets_the_unit(command):
    geometry = Geometry.from_spacing((0.5, 2, 3))
    series = Image(image=decays(), axes=("contrast", "y", "x"), geometry=geometry)
    cs.save("echoes.dcm", replace(series, protocol=Protocol(echo_times=tuple(TE / 1000))))
    record = command("fit", "echoes.dcm", "--model", "t2", "-o", "t2.nii", "--json").json
    assert (record["unit"], record["times"], record["shape"]) == ("ms", TE.tolist(), [40, 48])
    nifti = nibabel.load("t2.nii")
    assert_map(nifti.get_fdata()[..., 0].T, T2, rtol=2e-3)
    assert (nifti.header.get_zooms(), nifti.header["intent_name"]) == ((0.5, 2, 3), b"T2 (ms)")

    result = cs.fit("echoes.dcm", "t2")
    for suffix in ("dcm", "npz", "mat", "tif", "png", "cfl", "html"):
        cs.save(f"t2.{suffix}", result)
    dicom = pydicom.dcmread("t2.dcm")
    assert_map(pydicom.pixels.apply_rescale(dicom.pixel_array, dicom), T2, rtol=2e-3)
    with np.load("t2.npz") as archive, tifffile.TiffFile("t2.tif") as tiff:
        units = {dicom.RescaleType, str(archive["unit"]), tiff.shaped_metadata[0]["unit"]}
    assert units == {*scipy.io.loadmat("t2.mat")["unit"]} == {"ms"}


def test_times_beside_the_kspace_also_tell_echoes_from_coils(command, scoring):
    np.savez("scan.npz", kspace=scoring.to_kspace(decays())[:, None], times=TE)
    command("fit", "scan.npz", "--model", "t2", "-o", "t2.npy")
    assert_map(np.load("t2.npy"), T2, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--model t2", "--times"),
        ("--model t3 --times 1,2,3,4,5", "t2"),
        ("--model t2 --times 10,20", "number of contrasts is 5"),
        ("--model t2 --times 10,x,3,4,5", "numbers"),
        ("--model t2 --times 10,-2,3,4,5", "0 or more"),
        ("--model t1 --times 1,1,1,2,2", "3 different"),
        ("--model field --times 1,2,3,4,5", "phase"),
        ("--model t2 --times 1,2,3,4,5 --noise -1", "standard deviation"),
    ],
)
def test_a_wrong_call_gets_one_line(options, says, command):
    np.save("echoes.npy", decays())
    assert says in command.refuses("fit", "echoes.npy", "-o", "map.npy", *options.split())


def test_missing_times_are_asked_for_before_the_axes(command, scoring):
    np.save("scan.npy", np.stack([scoring.to_kspace(decays())] * 4, 1))
    assert "--times" in command.refuses("fit", "scan.npy", "--model", "t2", "-o", "map.npy")


def test_with_a_time_too_few_coils_do_not_pass_for_echoes(scoring):
    kspace = scoring.to_kspace(decays()[:, None] * np.array([1, 1j, 0.5, -1])[:, None, None])
    with pytest.raises(cs.InputError, match="--axes"):
        cs.fit(kspace, "t2", times=TE[:4])


def test_the_note_on_the_axes_gives_their_sizes():
    assert any("contrast (5), y" in note for note in cs.fit(decays(), "t2", times=TE).notes)


def test_times_in_seconds_get_a_warning():
    with pytest.warns(cs.ResultWarning, match="seconds"):
        cs.fit(decays(), "t2", times=TE / 1000)


def test_a_tensor_gives_a_tensor(scoring):
    torch = pytest.importorskip("torch")
    result = cs.fit(torch.from_numpy(scoring.to_kspace(decays())), "t2", times=TE)
    assert_map(result.image.numpy(), T2, rtol=2e-3)


def test_a_field_map_is_read_back_as_it_was_fitted(tmp_path, scoring):
    field = 60 * X - 20 * Y
    kspace = scoring.to_kspace(decays([2, 4]) * np.exp(-2j * np.pi * field * np.array([2e-3, 4e-3])[:, None, None]))
    cs.save(tmp_path / "field.nii", cs.fit(kspace, "field", times=[2, 4]))
    scan = cs.io.from_array(kspace[0], field_map=tmp_path / "field.nii", dwell=1e-5)
    assert_map(np.squeeze(scan.slabs[0].field_map), field, atol=0.01)
