"""What is known of the coils: their maps, their noise, and how few of them suffice."""

from cs_imaging.coils.calibration import Calibration, centre_of, to_kspace
from cs_imaging.coils.espirit import orthonormal
from cs_imaging.coils.virtual import VirtualCoils, mix

__all__ = ["Calibration", "VirtualCoils", "centre_of", "mix", "orthonormal", "to_kspace"]
