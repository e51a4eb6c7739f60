"""One slice or volume of k-space: from its samples to a `Problem`, and from the solution to an image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cs_imaging._arrays import Array, norm, squared_modulus
from cs_imaging.coils import estimate_maps
from cs_imaging.data import Scan, Slab
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.operators import PartialFourier
from cs_imaging.operators.sense import Sense
from cs_imaging.problem import Problem
from cs_imaging.solvers import Result


def recover_slab(slab: Slab, scan: Scan, recipe: Recipe) -> tuple[Result, list[str]]:
    """The result, whose `x` is the image as (contrast, *grid), and notes."""
    assert slab.mask is not None
    sampling = PartialFourier(slab.mask, range(1, slab.mask.ndim))
    samples = slab.samples.swapaxes(0, 1)[:, slab.mask]
    maps = estimate_maps(slab.samples, slab.mask) if slab.maps is None else slab.maps
    maps = maps / np.maximum(np.sqrt(squared_modulus(maps).sum(1, keepdims=True)), 1e-30)
    sense = Sense(sampling, maps.astype(np.complex64))
    result = recipe.solve(Problem(sense, samples.astype(np.complex64)))
    image = _combined(sense, result.x, samples)
    if scan.matrix:
        image = image[(..., *(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(scan.grid, scan.matrix)))]
    return replace(result, x=image), []


def _combined(sense: Sense, x: Array, samples: Array) -> Array:
    scale = norm(samples) or 1
    energy = 0
    for coil, measured in enumerate(samples):
        view = sense.view(x, coil)
        energy = energy + squared_modulus((view + sense.sampling.adjoint(measured - sense.sampling(view))) / scale)
    return np.sqrt(energy) * scale * np.exp(1j * np.angle(x[0]))
