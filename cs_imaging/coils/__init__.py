"""What is known of the coils: their maps, their noise, and how few of them suffice."""

from cs_imaging.coils.calibration import estimate_maps

__all__ = ["estimate_maps"]
