"""Files and arrays in, images out. Inputs are told apart by their content, and outputs by their suffix."""

from cs_imaging.io.loading import from_array, load, load_source
from cs_imaging.io.saving import check_output, save

__all__ = ["check_output", "from_array", "load", "load_source", "save"]
