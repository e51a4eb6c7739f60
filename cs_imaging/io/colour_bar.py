"""Moved to `viewing`."""

from cs_imaging.io.viewing import with_colour_bar

__all__ = ["with_colour_bar"]
