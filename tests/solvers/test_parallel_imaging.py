"""CG-SENSE and GRAPPA, against BART and pygrappa."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.coils import Calibration


@pytest.fixture(scope="module")
def every_third(phantom):
    return phantom.full * cs.sampling.mask("every-nth", phantom.mask.shape, 3, centre=24)


def test_cg_sense_agrees_with_bart(every_third, scoring, program, distance, tmp_path):
    scoring.write_cfl(tmp_path / "k", every_third[None])
    for line in "ecalib -m1 k maps", "pics -w 1 -l2 -r 0.01 -i 200 k maps x":
        subprocess.run([program("bart"), *line.split()], cwd=tmp_path, check=True, capture_output=True)
    maps, mask = scoring.read_cfl_image(tmp_path / "maps"), every_third.any(0)
    problem = cs.Problem(cs.operators.Sense(cs.operators.PartialFourier(mask), maps), every_third[:, mask])
    ours = cs.solve(problem, "cg-sense", weight=0.01, tol=1e-6)
    assert distance(ours.x, scoring.read_cfl_image(tmp_path / "x")[0]) < 1e-3


def test_cg_sense_unfolds_clean_data_exactly_and_damps_noise(draw, distance):
    y, x = np.indices((32, 32)) / 32
    maps = np.stack([np.exp(2j * np.pi * turns * y) * (1 + x) / 4 for turns in (0, 0.4, 0.8, 1.2)])
    A = cs.operators.Sense(cs.operators.PartialFourier(np.indices((32, 32))[0] % 2 == 0), maps)
    truth = (np.hypot(x - 0.5, y - 0.5) < 0.4).astype(complex)
    assert distance(cs.solve(cs.Problem(A, A(truth)), "cg-sense").x, truth) < 1e-3
    noisy = cs.Problem(A, A(truth) + 0.1 * draw(A.out_shape))
    assert distance(cs.solve(noisy, "cg-sense").x, truth) < distance(cs.solve(noisy, "cg-sense", weight=0).x, truth)


def test_grappa_agrees_with_pygrappa(every_third, scoring, distance):
    """Pygrappa also trains on windows that hang over the calibration's edge. Given those, the two are equal."""
    pygrappa, lines = pytest.importorskip("pygrappa"), every_third[:, 36:61]
    theirs = pygrappa.mdgrappa(every_third, lines, (5, 5), coil_axis=0, lamda=0.01)
    grappa, padded = cs.solvers.Grappa(weight=0.01, kernel=5), np.pad(lines, ((0, 0), (2, 2), (2, 2)))[None]
    calibration = Calibration(padded, np.ones_like(padded[:, 0], bool))
    filled, _ = grappa.fill(every_third[None], every_third.any(0)[None], calibration)
    assert distance(filled[0], theirs) < 1e-4
    image = np.abs(cs.reconstruct(every_third, grappa).image)
    assert distance(image, np.linalg.norm(scoring.to_image(theirs), axis=0)) < 0.01


def test_grappas_record_replays_it_at_any_scale(every_third, distance):
    first = cs.reconstruct(every_third, "grappa")
    assert (first.method, first.options["kernel"]) == ("grappa", 5)
    assert distance(cs.reconstruct(1e-9 * every_third, "grappa").image * 1e9, first.image) < 1e-3
    assert distance(cs.reconstruct(every_third, "grappa", **first.options).image, first.image) < 1e-6


def test_grappa_learns_from_a_separate_scan_or_from_other_frames(phantom):
    frames = phantom.full * cs.sampling.mask("interleaved", (2, *phantom.mask.shape), 2)[:, None]
    assert phantom.psnr(cs.reconstruct(frames, "grappa", axes="contrast,coil,y,x").image[1]) > 35
    scan = cs.io.from_array(frames[0])
    with pytest.raises(cs.InputError, match="central lines"):
        cs.reconstruct(scan, "grappa")
    lines = phantom.full * (np.abs(np.arange(96) - 48) < 12)[:, None]
    calibrated = replace(scan, slabs=[replace(scan.slabs[0], calibration=lines)])
    assert phantom.psnr(cs.reconstruct(calibrated, "grappa").image) > 35


def test_grappa_refuses_what_has_no_coils_on_a_grid(every_third, draw, rng, root):
    spiral = cs.io.from_array(draw((2, 500)), trajectory=rng.uniform(-0.5, 0.5, (500, 2)), matrix=(16, 16))
    for data in every_third[0], spiral, cs.imaging.simulate(root / "data" / "picture.png", "fourier", 0.5):
        with pytest.raises(cs.InputError, match="two or more coils"):
            cs.reconstruct(data, "grappa")
