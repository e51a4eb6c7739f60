"""Tables of numbers as text, as spreadsheets, instruments and scripts write them."""

from cs_imaging.io.text.reading import read

__all__ = ["read"]
