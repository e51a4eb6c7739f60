"""Penalties with exact proximal maps, and shrinkers that have no value."""

from cs_imaging.penalties.base import Penalty, RadialPenalty, Shrinker
from cs_imaging.penalties.concave import Capped, GroupMinimaxConcave, GroupPower, NormDifference, PowerShrinker
from cs_imaging.penalties.group import GroupCount, GroupNorm
from cs_imaging.penalties.sparse_group import SparseGroupNorm

__all__ = [
    "Capped",
    "GroupCount",
    "GroupMinimaxConcave",
    "GroupNorm",
    "GroupPower",
    "NormDifference",
    "Penalty",
    "PowerShrinker",
    "RadialPenalty",
    "Shrinker",
    "SparseGroupNorm",
]
