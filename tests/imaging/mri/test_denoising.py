import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.denoising import coil_noise


@pytest.fixture(scope="module")
def benchmark(scoring):
    import mapping

    return mapping


@pytest.mark.parametrize("name", ["brain_t1_7coil", "lowfield_t2"])
def test_it_beats_tuned_non_local_means_and_keeps_much_of_a_faint_lesion(name, benchmark, scoring, real_data):
    _, tuned, ours, kept = benchmark.denoising(scoring.centre(np.load(real_data / "mri" / f"{name}.npy"), 112))
    assert ours > tuned + 0.5
    assert kept > 0.5


@pytest.mark.parametrize(("coils", "is_full", "scale"), [(1, True, 1e-12), (4, True, 1), (4, False, 1e9)])
def test_it_gains_at_any_scale_and_sampling(coils, is_full, scale, benchmark, scoring, distance):
    image = benchmark.head("T2", 64)[0][:1]
    kspace = scale * benchmark.scan(image, coils, snr=8) * (is_full or scoring.mask("regular2", (64, 64)))
    plain, denoised = (cs.reconstruct(kspace, axes=benchmark.AXES, denoise=each).image for each in (False, True))
    assert distance(np.abs(denoised), scale * image) < 0.6 * distance(np.abs(plain), scale * image)


def test_a_scan_without_noise_keeps_its_image(benchmark, distance):
    image = benchmark.head("T2", 64)[0][:2]
    kspace = benchmark.scan(image, 1, snr=np.inf)
    assert distance(np.abs(cs.reconstruct(kspace, axes=benchmark.AXES, denoise=True).image), image) < 0.01
    assert distance(np.abs(cs.reconstruct(kspace, axes=benchmark.AXES, denoise=True, noise=0).image), image) < 1e-5


@pytest.mark.parametrize("pattern", [None, "lines3"])
def test_each_coils_noise_is_found(pattern, benchmark, scoring):
    sigmas = np.array([0.05, 0.1, 0.2])
    kspace = benchmark.scan(benchmark.head("T2", 96)[0][:1], 3, snr=np.inf)
    kspace = benchmark.with_noise(kspace, sigmas[:, None, None])
    scan = cs.io.from_array(scoring.undersample(kspace, pattern) if pattern else kspace, axes=benchmark.AXES)
    np.testing.assert_allclose(coil_noise(Acquisition.of(scan, 0)), sigmas, rtol=0.12)


def test_the_command_denoises_a_volume_and_records_it(command, benchmark, distance):
    volume = benchmark.head("T2", 32)[0][:3]
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(volume), norm="ortho"))
    np.save("scan.npy", benchmark.with_noise(kspace, 0.15))
    record = command("reconstruct", "scan.npy", "--axes", "z,y,x", "--denoise", "-o", "image.npy", "--json").json
    assert record["options"]["denoise"]
    assert distance(np.load("image.npy"), volume) < 0.6 * 0.15 * volume.size**0.5 / np.linalg.norm(volume)
