"""What a method uses when the problem does not say: the noise, the sparsity, and the sizes of A's columns.

Every estimate scales with the data and with the operator, and is computed once for each problem.
"""

from cs_imaging.solvers.estimates.diagnostics import is_compressible, pilot
from cs_imaging.solvers.estimates.equations import determined_groups, equations, measurement_count
from cs_imaging.solvers.estimates.image_pilot import image_pilot
from cs_imaging.solvers.estimates.levels import (
    MISFIT_MARGIN,
    better_fit,
    first_guess,
    has_no_support,
    misfit,
    noise,
    noise_threshold,
    sparsity,
    without_groups,
)
from cs_imaging.solvers.estimates.rough_fit import Pilot, rough_fit
from cs_imaging.solvers.estimates.sharp_fit import sharp_fit
from cs_imaging.solvers.estimates.weights import (
    column_norm,
    column_norms,
    empty_fit,
    group_norms,
    largest_weight,
    smallest_weight,
    stiffness,
    with_unpenalised_fitted,
)

__all__ = [
    "MISFIT_MARGIN",
    "Pilot",
    "better_fit",
    "column_norm",
    "column_norms",
    "determined_groups",
    "empty_fit",
    "equations",
    "first_guess",
    "group_norms",
    "has_no_support",
    "image_pilot",
    "is_compressible",
    "largest_weight",
    "measurement_count",
    "misfit",
    "noise",
    "noise_threshold",
    "pilot",
    "rough_fit",
    "sharp_fit",
    "smallest_weight",
    "sparsity",
    "stiffness",
    "with_unpenalised_fitted",
    "without_groups",
]
