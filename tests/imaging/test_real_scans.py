"""The real scans, and files written by other programs."""

import json
import subprocess

import h5py
import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace


# Decibels above BART, which is tuned against the answer and has the measured samples put back.
@pytest.mark.parametrize(
    ("effort", "regular", "count", "mean", "worst"),
    [
        ("normal", False, 33, 2.3, 0.92),
        ("normal", True, 15, 1.74, 0.26),
        ("fast", False, 33, 1.0, -0.3),
        ("fast", True, 15, 0.68, -0.55),
    ],
)
@pytest.mark.filterwarnings("ignore::cs_imaging.ResultWarning")
def test_quality_against_tuned_bart(effort, regular, count, mean, worst, real_data, scoring):
    leads = []
    for name, pattern, full, bart in scoring.cases(real_data):
        if (pattern in scoring.REGULAR) == regular:
            samples = scoring.undersample(full, pattern)
            result = cs.reconstruct(samples, axes="contrast,coil,y,x", combine="rss", effort=effort)
            # Of 96 lines, a quarter is the centre and only eight more, so a warning is fair there.
            assert result.warnings == [] or (name.endswith("@96") and pattern == "lines4"), (name, pattern)
            leads.append(np.subtract(scoring.score(result.image, full), (bart["psnr"], bart["ssim"])))
    psnr, ssim = np.transpose(leads)
    assert len(psnr) == count
    assert psnr.mean() >= mean
    assert psnr.min() >= worst
    assert ssim.mean() >= 0


def test_the_mean_of_several_runs_is_better_than_one(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_flash_16coil.npy")
    kspace = scoring.undersample(full, "points4")[0]
    one, four = (
        cs.reconstruct(kspace, "patch-groups", runs=n, patch_iterations=m).image for n, m in ((1, 10), (4, 20))
    )
    assert scoring.score(four, full)[0] > scoring.score(one, full)[0] + 0.03


def test_half_of_the_lines_from_few_coils(real_data, scoring):
    full = np.load(real_data / "mri" / "brain_mprage_4coil.npy")
    bart = json.loads((real_data / "mri" / "peers.json").read_text())["brain_mprage_4coil"]["regular2"]
    assert scoring.score(cs.reconstruct(scoring.undersample(full, "regular2")[0]).image, full)[0] > bart["psnr"] + 0.3


@pytest.mark.parametrize(("coils", "pattern", "least"), [(16, "regular4", 47.5), (7, "regular2", 60.5)])
def test_a_very_clean_scan_keeps_its_coils_and_gets_more_iterations(coils, pattern, least, real_data, scoring, draw):
    """With ten wavelet iterations the first gets 41.5 dB, and with five coils the second gets 57.3."""
    head = np.abs(scoring.to_image(np.load(real_data / "mri" / "brain_t2_1coil.npy")[0, 0, 48:208, 90:250]))
    full = coil_kspace(head / np.percentile(head, 99), coils)[None]
    full = full + 3.5e-4 * draw(full.shape)
    assert scoring.score(cs.reconstruct(scoring.undersample(full, pattern)[0]).image, full)[0] > least


def test_echoes_gain_from_each_other(real_data, scoring):
    full = np.load(real_data / "mri" / "phantom_3echo.npy")
    images = (
        cs.reconstruct(scoring.undersample(full, "lines3"), axes=f"{first},coil,y,x", combine="rss").image
        for first in ("contrast", "slice")
    )
    jointly, apart = (scoring.score(image, full)[0] for image in images)
    assert jointly > apart + 1


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("brain_8coil_undersampled.npy", {}, (230, 180)),
        ("siemens_gre_2coil.dat", {}, (160, 160)),
        ("siemens_sphere_32coil.dat", {"matrix": "64x64"}, (64, 64)),
        ("lowfield_3d.mrd", {}, (10, 100, 100)),
        ("head_sagittal_v5.mat", {}, (256, 256)),
        ("spiral_8coil.mat", {"trajectory": "k", "matrix": "260x360", "effort": "fast"}, (260, 360)),
    ],
)
def test_a_users_file_gives_a_smooth_object_on_a_dark_ground(name, options, shape, real_data):
    result = cs.reconstruct(real_data / "files" / name, **options)
    image = np.abs(result.image)
    assert (image.shape, result.warnings) == (shape, [])
    assert image[..., :5, :5].mean() < 0.1 * np.percentile(image, 99)
    assert np.corrcoef(image[..., 1:].ravel(), image[..., :-1].ravel())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("name", "shape"), [("landsat_6band.tif", (352, 349, 6)), ("brain_3echo_magnitude.nii", (51, 51, 41, 3))]
)
def test_a_source_comes_back_in_its_own_shape(name, shape, real_data, command):
    command("simulate", real_data / "files" / name, "--sampling", "fourier", "--ratio", 0.25, "-o", "m.npz")
    command("reconstruct", "m.npz", "-o", "x.npy", "--set", "effort=fast")
    source = cs.io.load_source(real_data / "files" / name).image
    assert np.load("x.npy").shape == shape
    assert np.corrcoef(np.load("x.npy").ravel(), source.ravel())[0, 1] > 0.97


def test_ismrmrd_images_are_a_source_and_not_raw_data(real_data, command):
    path = real_data / "files" / "ismrmrd_image.h5"
    assert "simulate" in command.refuses("reconstruct", path, "-o", "x.npy")
    command("simulate", path, "--sampling", "fourier", "--ratio", 0.5, "-o", "m.npz")


def test_the_ismrmrd_phantom_matches_its_own_program(program, tmp_path):
    def generate(name, *options):
        generator = program("ismrmrd_generate_cartesian_shepp_logan")
        subprocess.run([generator, "-m", "96", "-o", tmp_path / name, *options], check=True, capture_output=True)
        return np.abs(cs.reconstruct(tmp_path / name).image)

    ours = generate("full.h5", "-n", "0.01")
    subprocess.run([program("ismrmrd_recon_cartesian_2d"), tmp_path / "full.h5"], check=True, capture_output=True)
    with h5py.File(tmp_path / "full.h5") as file:
        theirs = file["dataset/cpp/data"][:].squeeze()
    assert ours.shape == theirs.shape
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.9999
    for calibration in "16", "0":
        for frame in generate(f"fast{calibration}.h5", "-n", "0.01", "-a", "2", "-w", calibration, "-C"):
            assert np.corrcoef(frame.ravel(), theirs.ravel())[0, 1] > 0.995


def test_barts_own_radial_phantom(program, tmp_path):
    for words in "traj -r -x 64 -y 48 t", "phantom -k -s 4 -t t k", "phantom -x 64 -s 4 coils", "rss 8 coils truth":
        subprocess.run([program("bart"), *words.split()], cwd=tmp_path, check=True, capture_output=True)
    cs.save(tmp_path / "x.cfl", cs.reconstruct(tmp_path / "k", trajectory=tmp_path / "t"))
    ours, truth = (np.abs(np.fromfile(tmp_path / name, np.complex64)) for name in ("x.cfl", "truth.cfl"))
    assert np.corrcoef(ours, truth)[0, 1] > 0.9
