"""Every method by name. Modules are imported on first use, so that a run pays only for its own method."""

from importlib import import_module
from typing import Any

from cs_imaging.errors import unknown_name
from cs_imaging.solvers.base import Solver

# name: (kind, module, class)
METHODS = {
    "auto": ("default", "auto", "Auto"),
    "wavelet-groups": ("ours", "presets.methods", "WaveletGroups"),
    "patch-groups": ("ours", "presets.methods", "PatchGroups"),
    "group-l0": ("ours", "group_l0", "GroupL0"),
    "dc-line-search": ("paper", "papers.difference_of_convex", "DCLineSearch"),
    "dc-extrapolation": ("paper", "papers.difference_of_convex", "DCExtrapolation"),
    "partial-sparse": ("paper", "papers.partial_sparse", "PartialSparse"),
    "capped-concave": ("paper", "papers.capped_concave", "CappedConcave"),
    "s-difference": ("paper", "papers.s_difference", "SDifference"),
    "group-lasso": ("group baseline", "baselines.group_lasso", "GroupLasso"),
    "group-spgl1": ("group baseline", "baselines.group_spgl1", "GroupSPGL1"),
    "group-omp": ("group baseline", "baselines.group_omp", "GroupOMP"),
    "gpdasc": ("group baseline", "baselines.gpdasc", "GPDASC"),
    "group-mcp": ("group baseline", "baselines.group_mcp", "GroupMCP"),
    "pgm-gso": ("group baseline", "baselines.pgm_gso", "PGMGSO"),
    "irls": ("group baseline", "baselines.irls", "IRLS"),
    "tv": ("group baseline", "baselines.total_variation", "TotalVariation"),
    "locally-low-rank": ("group baseline", "baselines.locally_low_rank", "LocallyLowRank"),
    "l1-admm": ("entrywise baseline", "baselines.l1_admm", "L1ADMM"),
    "ssnal": ("entrywise baseline", "baselines.ssnal", "SSNAL"),
    "p-shrinkage": ("entrywise baseline", "baselines.p_shrinkage", "PShrinkage"),
    "gmc": ("entrywise baseline", "baselines.gmc", "GMC"),
    "half-threshold": ("entrywise baseline", "baselines.half_threshold", "HalfThreshold"),
    "aiht": ("entrywise baseline", "baselines.aiht", "AIHT"),
    "l1-l2": ("entrywise baseline", "baselines.l1_l2", "L1L2"),
    "cg-sense": ("no prior", "baselines.cg_sense", "CGSense"),
    "grappa": ("no prior", "baselines.grappa", "Grappa"),
    "zero-filled": ("no prior", "baselines.zero_filled", "ZeroFilled"),
}


def solver_class(name: str) -> type[Solver]:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("method", name, METHODS)
    _, module, class_name = METHODS[name]
    return getattr(import_module(f"cs_imaging.solvers.{module}"), class_name)


def find_solver(method: str | Solver, /, **options: Any) -> Solver:
    """The solver for a name, `NAME@TRANSFORM` or a solver object, with these options set and checked."""
    if isinstance(method, str) and "@" in method:
        from cs_imaging.solvers.transformed.method import NamedTransform, in_transform

        name, _, transform = method.partition("@")
        solver = solver_class(name)()
        if name == "auto":  # Its own options take part in its choice.
            solver, options = solver.with_options(**options), {}
        return in_transform(solver, NamedTransform(transform)).with_options(**options)
    solver = method if isinstance(method, Solver) else solver_class(method)()
    return solver.with_options(**options)
