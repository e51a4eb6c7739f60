"""Half thresholding."""

from dataclasses import dataclass

from cs_imaging.solvers.baselines.pgm_gso import PGMGSO
from cs_imaging.solvers.options import option


@dataclass(frozen=True, kw_only=True)
class HalfThreshold(PGMGSO):
    """Minimise ½‖Ax − y‖² + weight · Σ|x_j|^½ by iterative half thresholding (Xu, Chang, Xu and Zhang, 2012)."""

    name = "half-threshold"
    entrywise = takes_overlap = True

    power: float = option(0.5, "The power of each modulus. The method is named for ½.", minimum=0, below=1)
