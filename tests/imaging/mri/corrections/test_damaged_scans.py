"""Each damage is done to known samples, and the corrections must give those samples back."""

import numpy as np
import pytest

import cs_imaging as cs

COILS = {"axes": "coil,y,x"}


def tone(rng, shape, frequency, strength=0.1):
    """For samples (coil, …, x): one pattern over the coils, and a random phase in each line."""
    pattern = (rng.standard_normal((shape[0], 2)) @ [1, 1j]).reshape(-1, *[1] * (len(shape) - 1))
    return strength * pattern * np.exp(2j * np.pi * (rng.random((*shape[1:-1], 1)) + frequency * np.arange(shape[-1])))


def clipped(kspace, fraction):
    limit = fraction * max(np.abs(kspace.real).max(), np.abs(kspace.imag).max())
    return np.clip(kspace.real, -limit, limit) + 1j * np.clip(kspace.imag, -limit, limit)


@pytest.fixture(scope="module")
def radial(head):
    angles = np.pi * np.arange(48) / 48
    points = np.stack([np.sin(angles), np.cos(angles)], -1)[:, None] * ((np.arange(128) - 64) / 128)[:, None]
    samples = np.stack([cs.operators.NonuniformFourier(points, (64, 64))(image) for image in head.images])
    noise = head.noise * np.random.default_rng(2).standard_normal((*samples.shape, 2)) @ [1, 1j]
    return samples + noise, {"trajectory": points, "matrix": 64}


@pytest.fixture(scope="module")
def volume(head):
    """(coil, z, y, x): the head, with a Gaussian profile along z."""
    profile = np.exp(-(((np.arange(12) - 6) / 3) ** 2))
    noise = head.noise * np.random.default_rng(3).standard_normal((8, 12, 64, 64, 2)) @ [1, 1j]
    return head.kspace[:, None] * profile[:, None, None] + noise


def test_clean_scans_of_every_kind_are_left_alone(head, radial, volume, scoring, corrected, rng):
    few_points = np.zeros((64, 64), complex)
    few_points[[10, 30, 31, 50], [20, 20, 20, 41]] = 1, 1j, 0.8, 0.5
    box = np.pad(np.ones((32, 16)), ((16, 16), (24, 24)))
    folded = head.kspace[:, ::2]
    for data, options in [
        (head.kspace * head.rows, COILS),
        (head.kspace * np.arange(1, 9)[:, None, None] ** 2, COILS),
        (np.rint(head.kspace * 100), COILS),
        (folded, COILS),
        (volume, {"axes": "coil,z,y,x"}),
        (scoring.to_kspace(few_points) * head.rows, {"mask": head.rows}),
        (scoring.to_kspace(box * np.exp(1j)) + 1e-4 * rng.standard_normal(box.shape), {}),
        radial,
    ]:
        assert corrected(data, **options)[1] == ""


@pytest.mark.parametrize("pattern", ["lines2", "regular2", "points3"])
@pytest.mark.parametrize("transposed", [False, True])
def test_two_tones_are_removed(pattern, transposed, head, scoring, corrected, rng):
    mask = scoring.mask(pattern, (64, 64)).T
    clean = head.kspace * mask
    damaged = clean + (tone(rng, clean.shape, 0.1523, 1) + tone(rng, clean.shape, -0.31, 0.3)) * mask
    clean, damaged = (each.swapaxes(1, 2) if transposed else each for each in (clean, damaged))
    acquisition, said = corrected(damaged, **COILS)
    assert said == f"RF interference was removed: a zipper at {'y' if transposed else 'x'} = 22, 52."
    assert np.abs(acquisition.samples[0] - clean).std() < (0.03 if pattern == "points3" else head.noise)


def test_a_tone_is_removed_from_one_coil_echoes_a_volume_and_spokes(head, radial, volume, corrected, rng):
    echoes = np.stack([head.kspace, 0.5 * head.kspace], 1)
    for clean, options in [
        (head.kspace[:1] * head.rows, COILS),
        (echoes, {"axes": "coil,contrast,y,x"}),
        (volume, {"axes": "coil,z,y,x"}),
        radial,
    ]:
        acquisition, said = corrected(clean + tone(rng, clean.shape, 0.07) * (clean != 0), **options)
        assert said.startswith("RF interference")
        assert np.abs(acquisition.samples - corrected(clean, **options)[0].samples).std() < head.noise


@pytest.mark.parametrize("factor", [6, 100])
def test_a_noisy_and_a_dead_coil_do_no_more_harm_than_their_absence(factor, head, scoring, draw):
    damaged, good = head.kspace.copy(), np.delete(head.kspace, [2, 5], 0)
    damaged[2] = head.noise * draw((64, 64))
    damaged[5] += factor * np.abs(head.kspace[:, :8, :8]).mean() * draw((64, 64))
    result, without = (cs.reconstruct(each * head.rows, effort="fast", **COILS) for each in (damaged, good))
    assert "Coil 2, counted from 0, holds only noise" in result.notes[0]
    assert "Coil 5, counted from 0, has far more noise" in result.notes[1]
    assert scoring.score(result.image, good[None])[0] > scoring.score(without.image, good[None])[0] - 1.5


def test_a_noisy_coil_is_found_on_spokes_and_in_a_volume(radial, volume, corrected, draw):
    for clean, options in (volume, {"axes": "coil,z,y,x"}), radial:
        damaged = clean.copy()
        damaged[3] += 0.3 * draw(clean.shape[1:])
        assert corrected(damaged, **options)[1].startswith("Coil 3,")


def test_a_noise_scan_gives_the_covariance(head, command, draw, distance):
    mixing = draw((8, 8))
    noise = mixing @ draw((8, 4000))
    np.save("scan.npy", head.kspace)
    np.save("noise.npy", noise.T)
    assert distance(cs.load("scan.npy", noise_scan="noise.npy").noise_covariance, np.cov(noise)) < 0.01
    assert command("info", "scan.npy", "--noise-scan", "noise.npy", "--json").json["noise_scan"]
    np.save("noise.npy", noise[:7])
    assert "8 coils" in command.refuses("reconstruct", "scan.npy", "--noise-scan", "noise.npy", "-o", "image.npy")


@pytest.mark.parametrize(
    "clip",
    [
        lambda k, rng: clipped(k, 0.15),
        lambda k, rng: np.stack([clipped(coil, 0.3) for coil in k]),
        lambda k, rng: k * np.minimum(1, 0.3 * np.abs(k).max() / np.abs(k)),
        lambda k, rng: clipped(k + tone(rng, k.shape, 0.2), 0.2),
        lambda k, rng: clipped(k, 0.2) + tone(rng, k.shape, 0.2),
    ],
    ids=["parts", "each coil's own limit", "modulus", "after interference", "before interference"],
)
def test_a_clipped_centre_is_recovered(clip, head, corrected, distance, rng):
    damaged = clip(head.kspace, rng) * head.rows
    acquisition, said = corrected(damaged, **COILS)
    assert "was clipped, and was recovered" in said
    assert distance(damaged, head.kspace * head.rows) > 0.3
    assert distance(acquisition.samples[0], head.kspace * head.rows) < 0.03


def test_clipping_is_found_under_a_raw_files_oversampling(head, scoring, raw_file, corrected, distance, draw):
    wide = scoring.to_kspace(np.pad(head.images, ((0, 0), (0, 0), (32, 32)))) + head.noise * draw((8, 64, 128))
    damaged = clipped(wide, 0.3)
    acquisition, _ = corrected(raw_file([(damaged[:, row], row, {}) for row in range(64)]))
    assert distance(acquisition.samples[0], head.kspace) < 0.05


def test_clipping_that_cannot_be_recovered_and_a_hole_are_warned_of(head, radial, corrected):
    assert "Warning: The strongest samples were clipped" in corrected(clipped(head.kspace[0], 0.2))[1]
    assert "Warning: The strongest samples were clipped" in corrected(clipped(radial[0], 0.2), **radial[1])[1]
    is_kept = (clipped(head.kspace, 0.3) == head.kspace).all(0)
    assert "Warning: The very centre" in corrected(head.kspace * head.rows * is_kept, **COILS)[1]


@pytest.mark.parametrize(
    ("row", "foreign"),
    [
        (8, lambda k, noise: k[:, 32]),
        (12, lambda k, noise: k[:, 12] + 50 * noise),
        (29, lambda k, noise: noise),
        (35, lambda k, noise: 10 * k[:, 35]),
        (35, lambda k, noise: -k[:, 35]),
        (28, lambda k, noise: k[:, 37]),
    ],
    ids=["navigator", "burst", "no excitation", "gain", "sign", "wrong number"],
)
def test_a_readout_that_does_not_belong_is_left_out(row, foreign, head, corrected, draw):
    damaged = head.kspace.copy()
    damaged[:, row] = foreign(head.kspace, head.noise * draw((8, 64)))
    acquisition, said = corrected(damaged, **COILS)
    assert said.startswith("Left out 1 readout")
    assert np.flatnonzero(~acquisition.mask[0].all(1)).tolist() == [row]


def test_a_stray_spoke_is_left_out(radial, corrected):
    damaged = radial[0].copy()
    damaged[:, 20] *= 10
    assert np.flatnonzero(~corrected(damaged, **radial[1])[0].sampled.reshape(48, -1).any(1)).tolist() == [20]


@pytest.mark.parametrize("kind", ["slope", "each line", "undersampled", "no line shared"])
def test_averages_are_aligned_before_they_are_added(kind, head, scoring, raw_file, corrected, distance, rng):
    rows = np.flatnonzero(head.rows[:, 0]) if kind == "undersampled" else np.arange(64)
    second = {
        "slope": scoring.to_kspace(head.images * np.exp(1j * np.linspace(-1, 4, 64)[:, None])),
        "each line": head.kspace * np.exp(2j * np.pi * rng.random((64, 1))),
        "undersampled": scoring.to_kspace(head.images * np.exp(1j * np.linspace(1, 3, 64))),
        "no line shared": head.kspace * np.exp(1j),
    }[kind]
    by_average = (rows[::2], rows[1::2]) if kind == "no line shared" else (rows, rows)
    lines = [(k[:, y], y, {"average": n}) for n, k in enumerate([head.kspace, second]) for y in by_average[n]]
    path = raw_file(lines)
    acquisition, said = corrected(path)
    assert "left out" not in said
    assert distance(corrected(path, corrections=False)[0].samples[0][:, rows], head.kspace[:, rows]) > 0.3
    found, truth = acquisition.samples[0][:, rows], head.kspace[:, rows]
    assert distance(found * np.exp(1j * np.angle(np.vdot(found, truth))), truth) < 0.04


def test_averages_that_differ_only_in_noise_are_added_as_they_are(head, raw_file, corrected, draw):
    noisy = [head.kspace + 0.2 * draw(head.kspace.shape) for _ in range(2)]
    assert corrected(raw_file([(k[:, y], y, {"average": n}) for n, k in enumerate(noisy) for y in range(64)]))[1] == ""


def test_corrections_can_be_turned_off(head, command, scoring, distance, rng):
    damaged = head.kspace + tone(rng, head.kspace.shape, 0.2)
    np.save("scan.npy", damaged)
    command("reconstruct", "scan.npy", "--no-corrections", "-o", "off.npy")
    command("reconstruct", "scan.npy", "-o", "on.npy")
    assert distance(np.abs(np.load("off.npy")), np.linalg.norm(scoring.to_image(damaged), axis=0)) < 1e-5
    assert distance(np.abs(np.load("on.npy")), np.linalg.norm(head.images, axis=0)) < 0.03
