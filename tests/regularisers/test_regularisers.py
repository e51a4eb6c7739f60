"""Regularisers: a user's own as a method, and ours against what their formulas give."""

import numpy as np
import pytest
from scipy import ndimage

import cs_imaging as cs
from cs_imaging import operators, penalties
from cs_imaging.regularisers import Penalised, Regulariser
from cs_imaging.regularisers.patches import SimilarPatches
from cs_imaging.regularisers.temporal_patches import SnapshotPatches, TemporalPatches
from cs_imaging.regularisers.wavelets import WaveletShrinkage
from cs_imaging.solvers import PlugAndPlay


class Median(Regulariser):
    def __init__(self):
        self.seen = []

    def prox(self, image, sigma):
        self.seen.append(image)
        parts = (ndimage.median_filter(part, (1, 3, 3)) - part for part in (image.real, image.imag))
        return image + np.tensordot([1, 1j], np.clip(list(parts), -sigma, sigma), 1)

    def value(self, image):
        return np.abs(np.diff(image)).sum()


class Guided(Regulariser):
    """Pulls towards the blurred image that it last adapted to."""

    def adapt(self, image):
        self.guide = ndimage.gaussian_filter(image, (0, 0.6, 0.6))

    def prox(self, image, sigma):
        return 0.9 * image + 0.1 * self.guide


def test_a_regulariser_gets_images_near_1_without_their_phase(phantom):
    mine = Median()
    result = cs.reconstruct(1e-7j * phantom.kspace, PlugAndPlay(mine))
    last = mine.seen[-1]
    assert (last.shape, last.dtype) == ((1, 96, 80), np.complex64)
    assert 0.7 < np.percentile(np.abs(last), 99) < 1.4
    assert np.linalg.norm(last.imag) < 0.15 * np.linalg.norm(last.real)
    assert result.results[0].history[-1]["regulariser"] > 0
    assert phantom.psnr(result.image) > phantom.psnr(cs.reconstruct(phantom.kspace, "zero-filled").image) + 5


def test_slices_do_not_share_what_a_regulariser_adapts_to(phantom, distance):
    slices = np.stack([phantom.kspace, phantom.kspace[..., ::-1, ::-1].conj(), 1j * phantom.kspace])
    together = cs.reconstruct(slices, PlugAndPlay(Guided()), axes="slice,coil,y,x", threads=3).image
    for kspace, image in zip(slices, together, strict=True):
        assert distance(image, cs.reconstruct(kspace, PlugAndPlay(Guided())).image) < 1e-5


@pytest.mark.parametrize("wrong", [lambda image: image[0], lambda image: None, lambda image: image * np.nan])
def test_a_wrong_result_of_prox_is_refused(wrong, phantom):
    class Wrong(Regulariser):
        def prox(self, image, sigma):
            return wrong(image)

    with pytest.raises(cs.InputError, match="the regulariser"):
        cs.reconstruct(phantom.kspace, PlugAndPlay(Wrong()))


def test_a_penalty_in_an_orthogonal_transform_is_soft_thresholding(draw, distance):
    image, W = draw((1, 16, 16)), operators.Wavelet((1, 16, 16), axes=(1, 2))
    regulariser = Penalised(penalties.GroupNorm, lambda image: W)
    regulariser.adapt(image)
    expected = W.H(W(image) * np.maximum(1 - 0.5 / np.abs(W(image)), 0))
    assert distance(regulariser.prox(image, 0.5), expected) < 1e-9


@pytest.mark.parametrize(
    ("make", "sigma"),
    [
        (lambda: WaveletShrinkage(0.85), 0.04),
        (lambda: SimilarPatches(4, 16), 0.05),
        (lambda: TemporalPatches(4, 16), 0.05),
        (lambda: SnapshotPatches(4, 1), 0.05),
    ],
)
def test_ours_keep_an_image_at_a_tiny_sigma_and_remove_noise_at_its_own(make, sigma, photograph, draw, distance):
    clean = np.stack([photograph] * 4)
    noisy = clean + 0.05 * draw(clean.shape, np.float32)
    results = []
    for each in 1e-4, sigma:
        (regulariser := make()).adapt(noisy)
        results.append(regulariser.prox(noisy, each))
    assert distance(results[0], noisy) < 0.01
    assert distance(results[1], clean) < 0.7 * distance(noisy, clean)
