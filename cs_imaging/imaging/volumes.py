"""A whole scan: its slices are recovered side by side, and each is cut to the size that the scan asks for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from cs_imaging import _threads
from cs_imaging._arrays import Array
from cs_imaging.data import Scan
from cs_imaging.imaging.recipe import Recipe
from cs_imaging.imaging.slices import recover_slab
from cs_imaging.progress import progress_bar
from cs_imaging.solvers import Result


def recover_scan(scan: Scan, recipe: Recipe, threads: int | None) -> tuple[Array, list[Result], list[str]]:
    """The image as (slice, contrast, *grid), the result for each slice, and notes."""
    count = len(scan.slabs)
    several = recipe.progress and count > 1
    each = replace(recipe, progress=recipe.progress and not several)
    stack: Array | None = None
    results, notes = [], []
    # BLAS's own threads would fight ours, and make the rounding depend on their number.
    with _threads.limited(threads), threadpool_limits(1), progress_bar("slices", count, several) as advance:
        recovered = _threads.in_parallel(lambda slab: recover_slab(slab, scan, each), scan.slabs, count)
        for index, (result, slab_notes) in enumerate(recovered):
            if stack is None:
                stack = np.empty((count, *result.x.shape), result.x.dtype)
            stack[index] = result.x
            results.append(replace(result, x=stack[index]))
            notes += slab_notes
            advance()
    assert stack is not None
    return stack, results, notes
