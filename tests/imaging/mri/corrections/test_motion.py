"""The object is moved by the direct Fourier sum, which shares no code with the estimate."""

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.imaging.mri.corrections.poses import Shots, estimate_poses

SHOTS = np.arange(64) % 5
# The shift along y and x in pixels, the angle in degrees, and the phase.
POSES = np.array([[0, 0, 0, 0], [1.5, -2, 3, 0], [0, 0, 0, 0], [0, 0, 0, 0], [-1, 0.7, -2, 0.5]])


@pytest.fixture(scope="module")
def moved(head):
    kspace, pixels = head.kspace.copy(), np.arange(64) - 32
    for row in np.flatnonzero(POSES[SHOTS].any(1)):
        down, right, degrees, phase = POSES[SHOTS[row]]
        ky, kx, angle = pixels[row] / 64, pixels / 64, np.radians(degrees)
        turned = np.cos(angle) * ky - np.sin(angle) * kx, np.sin(angle) * ky + np.cos(angle) * kx
        waves = (np.exp(-2j * np.pi * np.outer(along, pixels)) for along in turned)
        line = np.einsum("cyx,ky,kx->ck", head.images, *waves, optimize=True) / 64
        kspace[:, row] = line * np.exp(1j * phase - 2j * np.pi * (ky * down + kx * right))
    return kspace


def test_the_poses_are_found(moved, head):
    poses, _ = estimate_poses(Shots(moved * head.rows, head.rows, SHOTS))
    assert np.abs(poses - POSES).max() < 0.25


def test_the_image_is_that_of_the_still_object_with_columns_for_lines(moved, head, scoring):
    def psnr(kspace, **options):
        result = cs.reconstruct((kspace * head.rows).swapaxes(1, 2), axes="coil,y,x", effort="fast", **options)
        return scoring.score(result.image.T, head.kspace[None])[0]

    # With a field map, the samples' times must follow them onto the trajectory.
    off_resonance = {"field_map": np.full((64, 64), 0.1), "dwell": 1e-5}
    assert psnr(moved, shots=SHOTS, **off_resonance) > psnr(moved, corrections=False) + 10


def test_a_still_scan_with_shots_is_left_alone(head, corrected):
    assert corrected(head.kspace * head.rows, axes="coil,y,x", shots=SHOTS)[1] == ""


@pytest.mark.parametrize("segment", ["shot", "echo"])
def test_a_raw_file_says_which_lines_belong_together(segment, moved, raw_file, corrected):
    lines = [
        (moved[:, y], y, {"segment": y % 5 if segment == "shot" else y // 5}) for y in np.argsort(SHOTS, kind="stable")
    ]
    said = corrected(raw_file(lines))[1]
    assert said.startswith("Motion was corrected in 2 of 5 shots")
    assert "Warning" not in said


def test_motion_that_is_not_corrected_is_warned_of_and_not_called_a_fold(moved, head, corrected):
    with pytest.warns(UserWarning, match="give --shots"):
        result = cs.reconstruct(moved * head.rows, axes="coil,y,x", effort="fast")
    assert not any("seems to fold" in note for note in result.notes)
    said = corrected(moved * head.rows, axes="coil,y,x", shots=np.arange(64) // 22)[1]
    assert "No motion was estimated" in said
    assert "Warning: The lines of k-space disagree" in said


@pytest.mark.parametrize(("shots", "words"), [(np.arange(63), "64 phase-encoding"), (np.arange(64) / 2, "whole")])
def test_wrong_shots_are_refused(shots, words, head, command):
    np.save("scan.npy", head.kspace)
    np.save("shots.npy", shots)
    assert words in command.refuses("reconstruct", "scan.npy", "--shots", "shots.npy", "-o", "image.npy")
