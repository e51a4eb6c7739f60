"""Scans that would give a wrong picture, and so are refused."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.assembly.raw.encoding import Encoding
from cs_imaging.assembly.raw.lines import Role, contrast_of
from cs_imaging.errors import InputError

_ELSEWHERE = "Correct it with the vendor's software or Gadgetron, and pass the k-space as an array."


def alternates(lines: Array) -> bool:
    """Whether one image has lines of both directions."""
    frames = contrast_of(lines)
    return len(np.intersect1d(frames[lines["reversed"]], frames[~lines["reversed"]])) > 0


def require_supported(encoding: Encoding, lines: Array, name: str) -> None:
    # Reversed lines alone are a bipolar readout. Phase-correction lines in both directions too make an EPI train.
    imaging = lines[lines["role"] <= Role.IMAGE_AND_CALIBRATION]
    has_references = len(np.unique(lines["reversed"][lines["role"] == Role.PHASE_CORRECTION])) == 2
    if encoding.trajectory == "epi" or (has_references and alternates(imaging)):
        raise InputError(
            f"{name} is an EPI scan, which needs ghost and ramp-sampling corrections that are not done here. "
            + _ELSEWHERE
        )
    if encoding.multiband > 1:
        raise InputError(
            f"{name} is a simultaneous multi-slice scan, whose slices are not separated here. {_ELSEWHERE}"
        )


def require_consistent(lines: Array, name: str) -> None:
    if not len(lines):
        raise InputError(f"{name} holds no imaging lines, only noise or adjustments. Choose the scan's own file.")
    counts = np.unique(lines["coils"])
    if len(counts) > 1:
        raise InputError(
            f"{name} has imaging lines from {counts[0]} coils and from {counts[-1]}. Export each scan on its own."
        )
