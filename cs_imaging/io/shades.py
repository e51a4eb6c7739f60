"""Moved to `viewing`."""

from cs_imaging.io.viewing import Quantity

__all__ = ["Quantity"]
