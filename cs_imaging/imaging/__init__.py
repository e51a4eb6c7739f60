"""From measurements to a `Problem`, and from its solution to an image."""

from cs_imaging.imaging.mapping.fitting import Map, fit
from cs_imaging.imaging.pipeline import reconstruct
from cs_imaging.imaging.reconstruction import Reconstruction
from cs_imaging.imaging.simulation import simulate

__all__ = ["Map", "Reconstruction", "fit", "reconstruct", "simulate"]
