"""The MRI problem of Li et al. and of Pan and Chen: a three-channel Shepp–Logan phantom from 22 radial lines.

The papers give only its sizes, and this problem has them: 3771 rows, 12288 unknowns, and about 724 non-zero groups
of Haar coefficients. They do not say how the phantom was coloured, so there are several colourings.
"""

import numpy as np

import cs_imaging as cs
from cs_imaging import operators

# Shepp and Logan's ellipses with Toft's contrasts: the value added, two half-axes, the centre, and degrees of turn.
ELLIPSES = (
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
# A colour for each of the phantom's values: 0, 0.1, 0.2, 0.3, 0.4 and 1.
TISSUES = np.array([[0, 0, 0], [0.1, 0.5, 0.3], [0.2, 0.35, 0.1], [0.6, 0.2, 0.3], [0.3, 0.6, 0.8], [1, 0.7, 0.9]])
VIVID = np.array([[0, 0, 0], [0, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 0], [0, 1, 0]], float)
COLOURINGS = {
    "vivid": lambda grey: VIVID[np.searchsorted([0.05, 0.15, 0.25, 0.35, 0.5], grey[..., 0])],
    "tissues": lambda grey: TISSUES[np.searchsorted([0.05, 0.15, 0.25, 0.35, 0.5], grey[..., 0])],
    "contrasts": lambda grey: grey ** np.array([1, 0.5, 2]),
    "tinted": lambda grey: grey * np.array([1, 0.8, 0.6]),
}


def shepp_logan(side):
    """The phantom at the pixels' centres, from 0 to 1."""
    x, y = np.meshgrid(np.linspace(-1, 1, side), np.linspace(1, -1, side))
    picture = np.zeros((side, side))
    for value, width, height, across, up, turn in ELLIPSES:
        place = (x - across + 1j * (y - up)) * np.exp(-1j * np.radians(turn))
        picture += value * ((place.real / width) ** 2 + (place.imag / height) ** 2 <= 1)
    return picture.round(9).clip(0)


def radial_mask(side, lines):
    """For each line through the centre, the nearest point in each column, or in each row if the line is steep."""
    mask, steps = np.zeros((side, side), bool), np.arange(1 - side // 2, side // 2)
    for angle in np.pi * np.arange(lines) / lines:
        direction = np.array([np.sin(angle), np.cos(angle)])
        rows, columns = np.rint(np.outer(direction / np.abs(direction).max(), steps)).astype(int) + side // 2
        mask[rows, columns] = True
    return mask


def case(colouring="tissues", side=64, lines=22):
    """The operator from Haar coefficients to samples, the true coefficients (side×side×3), and the wavelet."""
    picture = COLOURINGS[colouring](shepp_logan(side)[..., None])
    wavelet = operators.Wavelet(picture.shape, "haar", levels=int(np.log2(side)), axes=(0, 1))
    truth = wavelet(picture)
    mask = np.repeat(radial_mask(side, lines)[..., None], 3, axis=2)
    return operators.PartialFourier(mask, (0, 1)) @ wavelet.H, truth * (np.abs(truth) > 1e-9), wavelet


def problem(noise, colouring="tissues", seed=0, **sizes):
    """The problem with noise of this standard deviation in each row, which it is told, and its true solution."""
    A, truth, _ = case(colouring, **sizes)
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *A.out_shape))
    y = A(truth) + noise * (real + 1j * imaginary) / np.sqrt(2)
    return cs.Problem(A, y, cs.Groups.channels(truth.shape), noise=noise, real=True), truth
