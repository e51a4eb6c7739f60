"""Every method by name. Modules are imported on first use, so that a run pays only for its own method."""

from importlib import import_module

from cs_imaging.errors import unknown_name
from cs_imaging.solvers.base import Solver

# name: (kind, module, class)
METHODS = {
    "auto": ("default", "methods.auto", "Auto"),
    "wavelet-groups": ("ours", "methods.default.methods", "WaveletGroups"),
    "patch-groups": ("ours", "methods.default.methods", "PatchGroups"),
    "group-l0": ("ours", "solvers.group_l0", "GroupL0"),
    "dc-line-search": ("paper", "solvers.papers.difference_of_convex", "DCLineSearch"),
    "dc-extrapolation": ("paper", "solvers.papers.difference_of_convex", "DCExtrapolation"),
    "partial-sparse": ("paper", "solvers.papers.partial_sparse", "PartialSparse"),
    "capped-concave": ("paper", "solvers.papers.capped_concave", "CappedConcave"),
    "s-difference": ("paper", "solvers.papers.s_difference", "SDifference"),
    "group-lasso": ("group baseline", "solvers.baselines.group_lasso", "GroupLasso"),
    "group-spgl1": ("group baseline", "solvers.baselines.group_spgl1", "GroupSPGL1"),
    "group-omp": ("group baseline", "solvers.baselines.greedy", "GroupOMP"),
    "gpdasc": ("group baseline", "solvers.baselines.greedy", "GPDASC"),
    "group-mcp": ("group baseline", "solvers.baselines.concave", "GroupMCP"),
    "pgm-gso": ("group baseline", "solvers.baselines.concave", "PGMGSO"),
    "irls": ("group baseline", "solvers.baselines.concave", "IRLS"),
    "tv": ("group baseline", "solvers.baselines.total_variation", "TotalVariation"),
    "locally-low-rank": ("group baseline", "solvers.baselines.locally_low_rank", "LocallyLowRank"),
    "l1-admm": ("entrywise baseline", "solvers.baselines.lasso", "L1ADMM"),
    "ssnal": ("entrywise baseline", "solvers.baselines.lasso", "SSNAL"),
    "p-shrinkage": ("entrywise baseline", "solvers.baselines.concave", "PShrinkage"),
    "gmc": ("entrywise baseline", "solvers.baselines.concave", "GMC"),
    "half-threshold": ("entrywise baseline", "solvers.baselines.concave", "HalfThreshold"),
    "aiht": ("entrywise baseline", "solvers.baselines.greedy", "AIHT"),
    "l1-l2": ("entrywise baseline", "solvers.baselines.concave", "L1L2"),
    "cg-sense": ("no prior", "solvers.baselines.cg_sense", "CGSense"),
    "grappa": ("no prior", "solvers.baselines.grappa", "Grappa"),
    "zero-filled": ("no prior", "solvers.baselines.zero_filled", "ZeroFilled"),
}


def solver_class(name: str) -> type[Solver]:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("method", name, METHODS)
    _, module, class_name = METHODS[name]
    return getattr(import_module(f"cs_imaging.{module}"), class_name)
