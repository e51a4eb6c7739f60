"""Sparse test problems, their oracle and their score."""

import numpy as np

import cs_imaging as cs
from cs_imaging import operators
from cs_imaging.solvers.least_squares import least_squares

GROUP_SIZE = 3


def gaussian_case(rows, columns, active, noise, seed):
    """A Gaussian matrix with unit columns, measuring `active` groups of three. Returns the problem and the truth.

    With noise, the entries lie between 0.3 and 1, like a picture's. Without, they are standard normal.
    """
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((rows, columns))
    matrix /= np.linalg.norm(matrix, axis=0)
    truth = np.zeros((columns // GROUP_SIZE, GROUP_SIZE))
    size = (active, GROUP_SIZE)
    truth[rng.choice(len(truth), active, replace=False)] = rng.uniform(0.3, 1, size) if noise else rng.normal(size=size)
    y = matrix @ truth.ravel() + noise * rng.standard_normal(rows)
    return cs.Problem(matrix, y, cs.Groups.blocks(columns, GROUP_SIZE)), truth.ravel()


def fourier_case(pattern, noise, seed, side=64, active=724, samples=3771):
    """Complex Fourier samples of a photograph that keeps its `active` largest Haar coefficients of three colours."""
    from skimage import data, transform

    rng, shape = np.random.default_rng(seed), (side, side, GROUP_SIZE)
    wavelet = operators.Wavelet(shape, "haar", levels=int(np.log2(side)), axes=(0, 1))
    groups = cs.Groups.channels(shape)
    truth = groups.keep_largest(wavelet(transform.resize(data.astronaut(), shape[:2], anti_aliasing=True)), active)
    centre = 1 if pattern == "uniform" else None  # without its mean, not even the oracle recovers a picture
    masks = [
        cs.sampling.mask(pattern, shape[:2], truth.size / samples, seed=(seed, n), centre=centre) for n in range(3)
    ]
    A = operators.PartialFourier(np.stack(masks, axis=-1), axes=(0, 1)) @ wavelet.H
    y = A(truth) + noise * rng.standard_normal((*A.out_shape, 2)) @ [1, 1j] / np.sqrt(2)
    return cs.Problem(A, y, groups, real=True), truth


def oracle(problem, truth):
    """Least squares on the true support."""
    return least_squares(problem, truth != 0, max_iter=2000)


def psnr(truth, x):
    """For a peak of 1. An orthogonal wavelet gives a picture and its coefficients the same figure."""
    return cs.metrics.psnr(truth, x, peak=1)
