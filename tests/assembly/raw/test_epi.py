"""EPI from raw files, simulated by the direct sum along a late readout gradient."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging import InputError, io

N, SAMPLES = 40, 80
# The readout gradient in microseconds: its ramps, its flat top, and the start and dwell time of the ADC.
RAMP, FLAT, START, DWELL = 120, 220, 30, 5
SPACING = 2 * RAMP + FLAT
REGRIDDING = "".join(
    f'<ParamLong."{name}"> {{ {value} }}'
    for name, value in {
        "alRegridMode": 2,
        "alRegridRampupTime": RAMP,
        "alRegridFlattopTime": FLAT,
        "alRegridRampdownTime": RAMP,
        "alRegridDelaySamplesTime": START,
        "aflRegridADCDuration": SAMPLES * DWELL,
    }.items()
)
DESCRIPTION = "<trajectoryDescription><identifier>ConventionalEPI</identifier>{}</trajectoryDescription>".format(
    "".join(
        f"<userParameterLong><name>{name}</name><value>{value}</value></userParameterLong>"
        for name, value in {
            "rampUpTime": RAMP,
            "rampDownTime": RAMP,
            "flatTopTime": FLAT,
            "acqDelayTime": START,
            "numSamples": SAMPLES,
            "dwellTime": DWELL,
        }.items()
    )
)


def kx(late=0.0):
    """In cycles per field of view, in closed form."""

    def area(t):
        return t - RAMP / 2 + (np.maximum(RAMP - t, 0) ** 2 - np.maximum(t - RAMP - FLAT, 0) ** 2) / (2 * RAMP)

    times = START + DWELL * (np.arange(SAMPLES) + 0.5) - late
    return (area(times) - area(SPACING / 2)) * N / (area(START + DWELL * SAMPLES) - area(START))


@pytest.fixture(scope="module")
def coils(mri):
    return mri.coil_images((N, N), coils=6)


def train(coils, rows, late=4.0, field=0.0, navigators=True, flags=("REFLECT", "PHASCOR"), more=(), **fields):
    """One shot, whose gradient is `late` by some microseconds."""
    y, x = (np.indices((N, N)).reshape(2, -1) - N // 2) / N
    rng, lines, first = np.random.default_rng(rows[0]), [], -3 * navigators
    for echo, row in enumerate([N // 2] * -first + list(rows), first):
        times = ((echo - len(rows) / 2) * SPACING + DWELL * (np.arange(SAMPLES) - SAMPLES / 2)) / 1e6 * (echo >= 0)
        cycles = np.outer(kx(late) * (-1) ** (echo % 2), x) + (row - N // 2) * y + np.outer(times, np.ravel(field))
        data = coils.reshape(len(coils), -1) @ np.exp(-2j * np.pi * cycles).T / N / 2**0.5
        data += 0.002 * rng.standard_normal((*data.shape, 2)) @ [1, 1j]
        own = [flags[0]] * (echo % 2) + [flags[1]] * (echo < 0) + list(more) * (echo >= 0)
        lines.append({"data": data, "y": row, "flags": own, **fields})
    return lines


def psnr(image, coils):
    truth = np.linalg.norm(coils, axis=0)
    return 10 * np.log10(truth.max() ** 2 / np.mean((np.abs(image) - truth) ** 2))


@pytest.mark.parametrize("navigators", [True, False])
@pytest.mark.parametrize("shots", [1, 4])
def test_siemens(write_twix, coils, shots, navigators):
    lines = [line for shot in range(shots) for line in train(coils, range(shot, N, shots), navigators=navigators)]
    path = write_twix(lines, (N, N), derived=REGRIDDING)
    result = cs.reconstruct(path)
    assert psnr(result.image, coils) > 40
    assert psnr(cs.reconstruct(path, corrections=False).image, coils) < 32
    assert f"from the {'navigators' if navigators else 'image'}" in " ".join(result.notes)
    assert not result.warnings


@pytest.mark.parametrize("told", ["description", "trajectory", "no flags"])
def test_ismrmrd(mri, write_ismrmrd, coils, told):
    flags = ("IS_REVERSE", "IS_PHASECORR_DATA")
    lines = train(coils, range(N), navigators=told != "no flags", flags=flags)
    if told == "trajectory":
        lines = [line | {"trajectory": kx()[:, None] * (-1) ** ("IS_REVERSE" in line["flags"])} for line in lines]
    if told == "no flags":
        lines = [line | {"flags": []} for line in lines]
    header = mri.header((N, N), trajectory="epi", more=DESCRIPTION * (told != "trajectory"))
    assert psnr(cs.reconstruct(write_ismrmrd(lines, header)).image, coils) > (33 if told == "no flags" else 40)


@pytest.mark.parametrize("navigators", [True, False])
def test_undersampled_with_a_segmented_reference_scan(write_twix, coils, navigators):
    references = [train(coils, range(8 + shot, 32, 2), navigators=False, more=["PATREFSCAN"]) for shot in range(2)]
    lines = [*references[0], *references[1], *train(coils, range(0, N, 2), navigators=navigators)]
    path = write_twix(lines, (N, N), {"sPat.ucRefScanMode": 4}, derived=REGRIDDING)
    assert psnr(cs.reconstruct(path).image, coils) > 36


def test_slices_with_partial_fourier_read_downwards(write_twix, coils):
    shots = [train(coils * (1 + each), range(N - 1, 9, -1), late=3 - 5 * each, slice=each) for each in range(2)]
    images = cs.reconstruct(write_twix(shots[1] + shots[0], (N, N), derived=REGRIDDING)).image
    assert min(psnr(image / (1 + each), coils) for each, image in enumerate(images)) > 30


def test_a_volume(write_twix, coils):
    depths = np.fft.fftshift(np.fft.fft(np.fft.ifftshift([0.5, 1, 1.5, 1]), norm="ortho"))
    lines = [line for z in range(4) for line in train(coils * depths[z], range(N), navigators=z == 2, z=z)]
    settings = {"sKSpace.ucDimension": "0x4", "sKSpace.lPartitions": 4}
    assert psnr(cs.reconstruct(write_twix(lines, (N, N), settings, derived=REGRIDDING)).image[1], coils) > 40


def test_each_repetition_has_its_own_navigators(write_twix, coils):
    lines = train(coils, range(N)) + train(coils, range(N), late=-3, repetition=1)
    images = cs.reconstruct(write_twix(lines, (N, N), derived=REGRIDDING), combine="rss").image
    assert min(psnr(image, coils) for image in images) > 40


def test_a_field_map_undoes_the_distortion(write_twix, coils):
    y, x = (np.indices((N, N)) - N // 2) / N
    field = 100 * np.sin(3 * y + 2 * x)
    path = write_twix(train(coils, range(N), field=field), (N, N), {"sRXSPEC.alDwellTime[0]": 5000}, derived=REGRIDDING)
    assert psnr(cs.reconstruct(path).image, coils) < 22
    assert psnr(cs.reconstruct(path, field_map=field).image, coils) > 34


def test_a_gradient_that_ends_before_its_samples_gets_a_message(write_twix, coils):
    path = write_twix(train(coils, range(N)), (N, N), derived=REGRIDDING.replace(f"{{ {FLAT} }}", "{ 20 }"))
    with pytest.raises(InputError, match="outside the readout gradient"):
        io.load(path)
