"""Sequences written with PyPulseq. Their samples are direct sums along the k-space that each was designed to have."""

import sys

import numpy as np
import pypulseq as pp
import pytest
from numpy.testing import assert_allclose

import cs_imaging as cs
from cs_imaging import InputError, io
from cs_imaging.cli import main

N, FOV, THICKNESS = 24, 0.192, 0.005
SYSTEM = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=400, slew_unit="T/m/s")
ROWS = range(-N // 2, N // 2)
PULSEQ = {"tSequenceFileName": "pulseq"}


class Scanner:
    """It writes a sequence, and keeps what each ADC measures. Places are in cycles per field of view, as (x, y, z)."""

    def __init__(self, coils, path, fov=(FOV, FOV, THICKNESS)):
        self.coils, self.path, self.sequence, self.lines = coils, path, pp.Sequence(SYSTEM), []
        if fov:
            self.sequence.set_definition("FOV", list(fov))

    def excite(self, offset=0.0, angle=20, **labels):
        pulse, select, rephase = pp.make_sinc_pulse(
            np.radians(angle), duration=4e-4, slice_thickness=THICKNESS * 4, system=SYSTEM, return_gz=True
        )
        pulse.freq_offset = select.amplitude * offset
        self.sequence.add_block(pulse, select, *(pp.make_label(name, "SET", value) for name, value in labels.items()))
        self.sequence.add_block(rephase)
        self.at = np.zeros(3)
        return self

    def refocus(self, **use):
        self.sequence.add_block(pp.make_block_pulse(np.pi, duration=4e-4, system=SYSTEM, **use))
        self.at = -getattr(self, "at", 0)
        return self

    def wait(self, seconds):
        self.sequence.add_block(pp.make_delay(seconds))
        return self

    def move(self, to):
        areas = (np.array(to) - self.at) / FOV
        lobes = [
            pp.make_trapezoid(axis, area=area, duration=3e-4, system=SYSTEM)
            for axis, area in zip("xyz", areas, strict=True)
            if area
        ]
        self.sequence.add_block(pp.make_delay(3e-4), *lobes)
        self.at = np.array(to, float)
        return self

    def read(self, start, stop, count=N, gain=1.0):
        """From `start` to `stop` on the flat top, which lasts 0.96 ms."""
        start, stop = (np.array([*each, 0][:3], float) for each in (start, stop))
        self.move(start - (ramp := (stop - start) * 5e-5 / 96e-5))
        lobes = [
            pp.make_trapezoid(axis, flat_area=area, flat_time=96e-5, rise_time=1e-4, system=SYSTEM)
            for axis, area in zip("xyz", (stop - start) / FOV, strict=True)
            if area
        ]
        self.sequence.add_block(pp.make_adc(count, duration=96e-5, delay=1e-4, system=SYSTEM), *lobes)
        self.at = stop + ramp
        return self.measure(start + np.outer((np.arange(count) + 0.5) / count, stop - start), gain)

    def row(self, y, sign=1, **more):
        return self.read((-sign * N / 2, y), (sign * N / 2, y), **more)

    def measure(self, k, gain=1.0):
        shape = self.coils.shape[1:]
        places = (np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2) / shape
        waves = np.exp(-2j * np.pi * places @ k[:, len(shape) - 1 :: -1].T)
        self.lines.append(gain * self.coils.reshape(len(self.coils), -1) @ waves / np.sqrt(len(places)))
        return self

    def written(self):
        self.sequence.write(str(self.path), check_timing=False)
        return self.path

    def samples(self):
        return np.stack(self.lines, 1)

    def load(self, **options):
        return io.from_array(self.samples(), sequence=self.written(), **options)


@pytest.fixture
def scanner(mri, tmp_path):
    return Scanner(mri.coil_images((N, N)), tmp_path / "scan.seq")


def assert_images(mri, scan, coils, gains=1.0):
    """`gains` is (slice, contrast)."""
    assert scan.cartesian
    expected = np.multiply.outer(np.atleast_2d(gains), np.abs(coils))
    assert_allclose(np.abs(mri.images_of(scan)), expected, atol=0.005 * expected.max())


def error(image, coils):
    truth = np.linalg.norm(coils, axis=0)
    image = np.abs(image) * np.sum(truth**2) / np.sum(np.abs(image) * truth)
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def test_bipolar_echoes_in_any_order_from_a_raw_file(mri, scanner, write_twix):
    for y in sorted(ROWS, key=abs):
        scanner.excite().row(y).row(y, -1, gain=0.7).row(y, gain=0.4).wait(0.002)
    path = write_twix([{"data": line} for line in scanner.lines], (64, 64), PULSEQ)
    scan = io.load(path, sequence=scanner.written())
    assert_images(mri, scan, scanner.coils, [[1, 0.7, 0.4]])
    _, _, excited, _, times = scanner.sequence.calculate_kspace()
    assert_allclose(scan.protocol.echo_times, times.reshape(-1, N)[:3].mean(1) - excited[0], atol=2e-6)
    assert_allclose(scan.geometry.spacing, [8, 8, 5], rtol=1e-4)
    assert scan.protocol.flip_angle == 20


@pytest.mark.parametrize("use", [{"use": "refocusing"}, {}])
def test_turbo_spin_echo_with_interleaved_slices(mri, scanner, use):
    scanner.excite(0, 90).refocus(**use)  # A dummy shot.
    for shot in range(N // 3):
        for offset, gain in (0.01, 3), (-0.01, 1), (0, 2):
            scanner.excite(offset, 90).move([5, 0, 0])
            for y in ROWS[shot :: N // 3]:
                scanner.refocus(**use).row(y, gain=gain)
    scan = scanner.load()
    assert_images(mri, scan, scanner.coils, [[1], [2], [3]])
    assert_allclose(scan.geometry.spacing, [8, 8, 10], rtol=1e-3)
    assert not scan.protocol.inversion_times


def test_repeats_are_averages_if_they_are_interleaved_and_else_frames(mri, scanner, tmp_path):
    frames = Scanner(scanner.coils, tmp_path / "frames.seq")
    for y, gain in [(y, gain) for y in ROWS for gain in (1, 3)]:
        scanner.excite().row(y, gain=gain)
    for y, gain in [(y, gain) for gain in (1, 3) for y in ROWS]:
        frames.excite().row(y, gain=gain)
    assert_images(mri, scanner.load(), scanner.coils, 2)
    assert_images(mri, scan := frames.load(), scanner.coils, [[1, 3]])
    assert scan.frames == 2
    assert scan.time_step == pytest.approx(frames.sequence.duration()[0] / 2, rel=1e-3)


def test_labels_overrule_the_order(mri, scanner):
    scanner.sequence.add_block(pp.make_adc(N, duration=96e-5, system=SYSTEM))
    scanner.lines.append(np.random.default_rng(0).standard_normal((3, N)) * 0.01 + 0j)
    for average, y, repetition in [(a, y, r) for a in range(2) for y in ROWS for r in range(2)]:
        scanner.excite(AVG=average, REP=repetition).row(y, gain=1 + 2 * average + repetition)
    assert_images(mri, scan := scanner.load(), scanner.coils, [[2, 3]])
    assert scan.noise_covariance is not None


@pytest.mark.parametrize("use", [{"use": "inversion"}, {}])
def test_inversion_times_become_contrasts(mri, scanner, use):
    for y, wait in [(y, wait) for y in ROWS for wait in (0.3, 0.1)]:
        scanner.refocus(**use).wait(wait).excite().row(y, gain=wait)
    assert_images(mri, scan := scanner.load(), scanner.coils, [[0.1, 0.3]])
    assert_allclose(scan.protocol.inversion_times, [0.1, 0.3], atol=1e-3)


@pytest.mark.parametrize("rows", [ROWS[6:], ROWS[:-6], ROWS[1::3], [y for y in ROWS if y % 2 == 0 or abs(y) < 5]])
def test_partial_and_undersampled_lines_with_an_oversampled_readout(mri, scanner, rows):
    for y in rows:
        scanner.excite().read((-N / 2 - 0.25, y), (N / 2 - 0.25, y), 2 * N)
    slab = scanner.load().slabs[0]
    assert list(np.flatnonzero(slab.mask[0].all(1)) - N // 2) == list(rows)
    assert_allclose(slab.samples[0], 2**0.5 * mri.transform(scanner.coils) * slab.mask, atol=0.02)


def test_a_partial_echo_with_no_field_of_view(mri, tmp_path):
    scanner = Scanner(mri.coil_images((N, N)), tmp_path / "scan.seq", fov=None)
    for y in ROWS:
        scanner.excite().read((-4.5, y), (11.5, y), 16)
    slab = scanner.load().slabs[0]
    assert slab.mask[0].sum(0).tolist() == [0] * 8 + [N] * 16
    assert_allclose(slab.samples[0], mri.transform(scanner.coils) * slab.mask, atol=0.02)


def test_a_volume_read_along_y_keeps_the_gradients_axes(mri, tmp_path):
    scanner = Scanner(mri.coil_images((4, N, 12)), tmp_path / "scan.seq", (FOV, FOV, FOV))
    for z, x in np.ndindex(4, 12):
        scanner.excite().read((x - 6, -N / 2, z - 2), (x - 6, N / 2, z - 2))
    assert error(cs.reconstruct(scanner.load()).image, scanner.coils) < 0.01


def test_epi_with_unlabelled_navigators(mri, scanner):
    scanner.excite()
    for echo, y in enumerate([0, 0, 0, *ROWS[::-1]]):
        scanner.row(y, sign := (-1) ** echo).lines.pop()
        scanner.measure(np.array([[sign * (x + 0.5 - 0.4), y] for x in ROWS]))
    result = cs.reconstruct(scanner.load())
    assert error(result.image, scanner.coils) < 0.01
    assert "from the navigators" in " ".join(result.notes)


@pytest.mark.parametrize("one_adc", [False, True])
def test_epi_with_ramp_sampling_and_a_late_gradient(scanner, one_adc):
    """The blips lie at the ends of the lobes, where one long ADC samples them too."""
    lobe = pp.make_trapezoid("x", area=(N + 1) / FOV, rise_time=1.5e-4, flat_time=2e-4, system=SYSTEM)
    corners = np.cumsum([0, *[1.5e-4, 2e-4, 1.5e-4] * N])
    readout = np.append(0, np.outer((-1) ** np.arange(N), [1, 1, 0])) * lobe.amplitude
    around = np.add.outer(5e-4 * np.arange(1, N), [-3e-5, 0, 3e-5]).ravel()
    times, blips = np.r_[0, around, corners[-1]], np.r_[0, np.tile([0, 1, 0], N - 1), 0] / 3e-5 / FOV
    sequence = scanner.excite().move([-(N + 1) / 2, -N / 2, 0]).sequence
    if one_adc:
        lobes = (
            pp.make_extended_trapezoid(axis, amplitudes=heights, times=at, system=SYSTEM)
            for axis, heights, at in (("x", readout, corners), ("y", blips, times))
        )
        sequence.add_block(pp.make_adc(50 * N, dwell=1e-5), *lobes)
    for row in range(0 if one_adc else N):
        sequence.add_block(pp.make_adc(44, dwell=1e-5, delay=3e-5), pp.scale_grad(lobe, (-1) ** row))
        sequence.add_block(pp.make_trapezoid("y", area=1 / FOV, system=SYSTEM))
    scanner.measure(FOV * sequence.calculate_kspace(trajectory_delay=[5e-6, 0, 0])[0].T)
    assert (scan := scanner.load()).cartesian
    assert error(cs.reconstruct(scan).image, scanner.coils) < 0.04
    assert error(cs.reconstruct(scanner.load(corrections=False)).image, scanner.coils) > 0.1


def test_radial_echoes(scanner):
    for angle in np.arange(40) * np.pi * 0.618:
        edge = N / 2 * np.array([np.cos(angle), np.sin(angle)])
        scanner.excite().read(-edge, edge, 2 * N).read(edge, -edge, 2 * N, gain=0.5)
    result = cs.reconstruct(scanner.load(), "cg-sense", combine="rss")
    assert len(result.protocol.echo_times) == 2
    assert max(error(image, scanner.coils) for image in result.image) < 0.15
    assert np.abs(result.image[1]).sum() / np.abs(result.image[0]).sum() == pytest.approx(0.5, abs=0.02)


def test_a_stack_of_stars(mri, tmp_path):
    scanner = Scanner(mri.coil_images((5, N, N)), tmp_path / "scan.seq", (FOV, FOV, FOV))
    for angle, z in [(angle, z) for angle in np.arange(30) * np.pi / 30 for z in range(-2, 3)]:
        x, y = N / 2 * np.cos(angle), N / 2 * np.sin(angle)
        scanner.excite().read((-x, -y, z), (x, y, z), 2 * N)
    assert error(cs.reconstruct(scanner.load(), "cg-sense").image, scanner.coils) < 0.15


def test_a_spiral_takes_its_times_for_a_field_map_from_the_sequence(scanner):
    y, x = (np.indices((N, N)) - N // 2) / N
    field, coils, along = 150 * np.sin(4 * x + 2 * y), scanner.coils, np.arange(601) / 600
    for turn in range(3):
        path = N / 2 * along**1.2 * np.exp(2j * np.pi * (5 * along + turn / 3))
        slopes = np.diff(path) / FOV / 1e-5
        loose = {"max_grad": np.inf, "max_slew": np.inf, "first": 0, "last": 0}
        lobes = (pp.make_arbitrary_grad(axis, part, **loose) for axis, part in (("x", slopes.real), ("y", slopes.imag)))
        scanner.excite().sequence.add_block(pp.make_adc(300, dwell=2e-5), *lobes)
        cycles = np.outer(x, path.real[1::2]) + np.outer(y, path.imag[1::2]) + np.outer(field, along[1::2] * 0.006)
        scanner.lines.append(coils.reshape(3, -1) @ np.exp(-2j * np.pi * cycles))
    corrected = error(cs.reconstruct(scanner.load(field_map=field), "cg-sense").image, coils)
    assert corrected < min(0.15, error(cs.reconstruct(scanner.load(), "cg-sense").image, coils) / 1.5)


@pytest.fixture
def gradient_echo(scanner):
    for y in ROWS:
        scanner.excite().row(y, count=2 * N)
    return scanner


def test_an_array_may_have_any_shape(mri, gradient_echo):
    samples, path = gradient_echo.samples(), gradient_echo.written()
    for shaped in samples.reshape(3, -1), samples.swapaxes(0, 1), samples.T, np.stack([samples.real, samples.imag], -1):
        assert_images(mri, io.from_array(shaped, sequence=path), gradient_echo.coils, 2**0.5)


def test_the_command_and_a_batch(gradient_echo, tmp_path):
    np.save(scan := tmp_path / "scan.npy", gradient_echo.samples())
    sequence = ["--sequence", str(gradient_echo.written())]
    assert not main(["reconstruct", str(scan), *sequence, "-o", str(tmp_path / "image.npy")])
    assert not main(["batch", str(scan), *sequence, "-o", str(tmp_path / "out"), "--workers", "1"])
    assert error(np.load(tmp_path / "image.npy"), gradient_echo.coils) < 0.01


def test_a_wrong_sequence_gets_one_line(gradient_echo, write_twix, tmp_path, monkeypatch):
    samples, path = gradient_echo.samples(), gradient_echo.written()
    text = path.read_text()

    def refused(words, data=samples, sequence=path, **options):
        with pytest.raises(InputError, match=words) as caught:
            cs.reconstruct(data, sequence=sequence, **options)
        assert "\n" not in str(caught.value)

    refused("acquires 1152 samples in 24 readouts, and the array is 3×23×48", samples[:, 1:])
    refused("holds 1104 in 23 lines", write_twix([{"data": line} for line in gradient_echo.lines[1:]], settings=PULSEQ))
    refused("far from the centre", np.roll(samples, N // 2, 1))
    refused("--trajectory does not apply", trajectory=np.ones((N, 2 * N, 2)))
    refused("cannot be read", sequence=tmp_path / "absent.seq")
    for words, damaged in [
        ("not a Pulseq sequence", "kx ky"),
        ("damaged", text[: text.index("[TRAP]")]),
        ("damaged", text[: text.index("num_samples") + 60]),
        ("damaged", text.replace("[ADC]\n", "[ADC]\n__import__('os') 1 1 1 1 1 1 1 1\n")),
    ]:
        path.write_text(damaged)
        refused(words)
    monkeypatch.setitem(sys.modules, "pypulseq", None)
    refused(r"pip install 'cs-imaging\[pulseq\]'")
