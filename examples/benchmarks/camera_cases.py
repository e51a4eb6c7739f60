"""The standard tasks of compressive cameras, each as an operator, its measurements, the truth and its axes."""

from typing import NamedTuple

import numpy as np
from skimage import color, data, draw, transform

import cs_imaging as cs
from cs_imaging import operators


class Case(NamedTuple):
    A: operators.Operator
    y: np.ndarray
    truth: np.ndarray
    axes: str = "y,x"

    def image(self, method="auto", **options):
        return cs.reconstruct(self.y, method, sensing=self.A, axes=self.axes, **options).image

    def psnr(self, image):
        return cs.metrics.psnr(self.truth, np.clip(image, 0, 1))


def photographs(side=256):
    """Grey, halved in size, and cut to their middle."""
    for name in ("camera", "astronaut", "coffee", "chelsea"):
        picture = getattr(data, name)() / 255
        picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
        picture = transform.rescale(picture, 256 / min(picture.shape), anti_aliasing=True)
        top, left = ((n - side) // 2 for n in picture.shape)
        yield picture[top : top + side, left : left + side].astype(np.float32)


def measured(A, truth, axes="y,x", noise=0.0):
    y = A(truth)
    return Case(A, (y + noise * np.random.default_rng(1).standard_normal(y.shape)).astype(y.dtype), truth, axes)


def blocks(picture, ratio):
    matrix = np.linalg.qr(np.random.default_rng(0).standard_normal((33**2, round(ratio * 33**2))))[0].T
    return measured(operators.Blocks(matrix.astype(np.float32), picture.shape, 33), picture)


def blurred(picture, width=1.6, noise=0.01):
    profile = np.exp(-((np.arange(-5, 6) / width) ** 2) / 2)
    kernel = np.outer(profile, profile) / profile.sum() ** 2
    return measured(operators.Convolution(kernel, picture.shape), picture, noise=noise)


def damaged(picture, kind):
    rng, side = np.random.default_rng(0), len(picture)
    kept = rng.random(picture.shape) < 0.5 if kind == "half the pixels" else np.ones(picture.shape, bool)
    for _ in range(side // 16 * (kind == "scratches")):
        rows, columns = draw.line(*rng.integers(side - 2, size=4))
        for down, across in np.ndindex(3, 3):
            kept[rows + down, columns + across] = False
    if kind == "holes":
        for top, left in side // 4 * (1 + np.array(list(np.ndindex(3, 3)))) - 8:
            kept[top : top + 16, left : left + 16] = False
    return measured(operators.Mask(kept), picture)


def snapshot(planes, axes, shift=0):
    masks = np.random.default_rng(0).random(planes.shape) < 0.5
    return measured(operators.CodedAperture(masks.astype(np.float32), shift), planes.astype(np.float32), axes)


def videos(folder, side=128):
    """Eight frames of two cines, and of two photographs that pan by a pixel or two in each."""
    for name in ("cine_a", "cine_b"):
        frames = np.load(folder / "series" / f"{name}.npy")[:8, 128 - side // 2 : 128 + side // 2]
        frames = frames[..., 128 - side // 2 : 128 + side // 2]
        yield frames / frames.max()
    for picture, (down, across) in zip(photographs(), ((0, 1), (1, 2)), strict=False):
        yield np.stack([picture[40 + down * t :, 60 + across * t :][:side, :side] for t in range(8)])


def bands(folder, side=128):
    scene = cs.io.load_source(folder / "files" / "landsat_6band.tif")
    planes = np.moveaxis(scene.image, scene.axes.index("contrast"), 0)[:, :side, :side].astype(float)
    return planes / planes.max()
