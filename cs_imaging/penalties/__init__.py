"""Penalties with exact proximal maps, and shrinkers that have no value."""

from cs_imaging.penalties.base import Penalty, RadialPenalty, Shrinker
from cs_imaging.penalties.group import GroupCount, GroupNorm

__all__ = [
    "GroupCount",
    "GroupNorm",
    "Penalty",
    "RadialPenalty",
    "Shrinker",
]
