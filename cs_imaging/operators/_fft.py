"""Moved to `partial`."""

from cs_imaging.operators.partial import fft

__all__ = ["fft"]
