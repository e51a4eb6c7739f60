"""A choice among settings of a method, by how well each predicts samples that it was not given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cs_imaging import _threads, remarks
from cs_imaging._arrays import norm
from cs_imaging.holdout.samples import held_out_positions
from cs_imaging.imaging.mri.model import Model
from cs_imaging.operators import PartialFourier
from cs_imaging.solvers import Solver
from cs_imaging.solvers.loop import run

# The first setting is kept unless another cuts the error by this share: a smaller lead may be chance.
_LEAD = 0.008


def best_predictor(model: Model, solvers: Sequence[Solver], noise: float | None) -> int:
    """The index of that solver. It is the first on a trajectory, and where nothing can be spared."""
    mask = getattr(model.acquisition.sampling, "mask", None)
    if mask is None or not (out := held_out_positions(mask)[mask]).any():
        return 0
    kept = mask.copy()
    kept[mask] = ~out
    acquisition = replace(model.acquisition, sampling=PartialFourier(kept, range(1, mask.ndim)))
    fitted = Model(acquisition, model.samples[:, ~out], model.maps)
    problem = fitted.problem(noise)

    def error(solver: Solver) -> float:
        return norm((model.sense.forward(fitted.images(run(problem, solver).x)) - model.samples)[:, out])

    with remarks.collected():
        errors = np.array(list(_threads.in_parallel(error, solvers, len(solvers))))
    return int(errors.argmin()) if errors.min() < (1 - _LEAD) * errors[0] else 0
