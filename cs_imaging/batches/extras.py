"""What can be written beside an image. Each is a flag of `reconstruct` and of `batch`, and a keyword of the latter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cs_imaging.data import Image
from cs_imaging.errors import InputError
from cs_imaging.imaging import Reconstruction
from cs_imaging.io.formats import writer_for
from cs_imaging.io.saving import phase_of
from cs_imaging.io.viewing import Quantity, with_colour_bar

_COMPLEX_FORMATS = (".npy", ".npz", ".cfl", ".mat")


@dataclass(frozen=True)
class Extra:
    """A further output for each input.

    Attributes:
        label: In a batch, the file is called NAME_label.
        content: The image that goes into the file at this path.
        needs: The keywords of `reconstruct` without which the result would lack it.
        is_complex: It is of no use without its phase.
    """

    label: str
    content: Callable[[Reconstruction, Path], Any]
    needs: Mapping[str, Any] = field(default_factory=dict)
    is_complex: bool = False

    def check(self, path: Path) -> None:
        if not self.fits(path):
            raise InputError(f"{path} would hold only magnitudes. Write it as one of {', '.join(_COMPLEX_FORMATS)}.")

    def fits(self, path: Path) -> bool:
        return not self.is_complex or path.suffix.lower() in _COMPLEX_FORMATS


def _error_of(result: Reconstruction, path: Path) -> Image:
    assert result.error is not None
    error = Quantity.like(result, result.error)
    return with_colour_bar(error, "expected error") if writer_for(path).for_viewing else error


EXTRAS = {
    "phase": Extra("phase", phase_of),
    "error": Extra("error", _error_of, {"error": True}),
    "save_maps": Extra("maps", lambda result, _: result.maps, {"keep_maps": True}, is_complex=True),
    "save_kspace": Extra("kspace", lambda result, _: result.kspace, {"keep_kspace": True}, is_complex=True),
}
