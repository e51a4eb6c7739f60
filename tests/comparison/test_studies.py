"""Several inputs, seeds, other programs' images, and random trials."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cs_imaging as cs


def test_the_paired_difference_has_students_interval(photograph):
    table = cs.compare(photograph, ["zero-filled", "wavelet-groups"], seeds=4, baseline="zero-filled")
    plain, ours = ([row.psnr for row in table if row.method == name] for name in ("zero-filled", "wavelet-groups"))
    low, high = stats.ttest_rel(ours, plain).confidence_interval()
    assert all(f"{value:+.2f}" in str(table) for value in (low, high, (low + high) / 2))


def test_several_inputs_with_another_programs_images(phantom, command):
    for folder in "in", "full", "peer":
        Path(folder).mkdir()
    for name, gain in ("a", 1), ("b", 2):
        np.save(f"in/{name}.npy", gain * phantom.kspace)
        np.save(f"full/{name}.npy", gain * phantom.full)
        np.save(f"peer/{name}.npy", 0.9 * gain * phantom.truth)
    flags = "--truth", "full", "--result", "peer=peer", "--methods", "zero-filled", "--json"
    rows = command("compare", "in/a.npy", "in/b.npy", *flags).json
    assert [row["method"] for row in rows] == 2 * ["zero-filled", "peer"]
    assert rows[1]["psnr"] > 80
    assert rows[3]["scale_bias"] == pytest.approx(-0.1, abs=1e-3)


def test_random_trials_of_a_generator(tmp_path):
    def generator(seed, active):
        rng, truth = np.random.default_rng(seed), np.zeros(80)
        truth[:active] = rng.standard_normal(active)
        A = rng.standard_normal((30, 80))
        return cs.Problem(A, A @ truth), truth

    table = cs.compare(generator, ["group-omp"], vary={"active": [2, 28]}, seeds=2)
    assert [row.nrmse < 0.01 for row in table] == [True, True, False, False]
    table.save(tmp_path / "trials.html")
    assert 'class="plot"' in (tmp_path / "trials.html").read_text()
