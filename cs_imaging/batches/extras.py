"""What a batch can write beside each image. Each is a flag of the command, and a keyword of `batch`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cs_imaging.data import Image
from cs_imaging.imaging import Reconstruction
from cs_imaging.io.saving import phase_of


@dataclass(frozen=True)
class Extra:
    """A further output for each input.

    Attributes:
        label: The file is called NAME_label.
        content: What goes into the file at this path.
        needs: The keywords of `reconstruct` without which the result would lack it.
    """

    label: str
    content: Callable[[Reconstruction, Path], Image]
    needs: Mapping[str, Any] = field(default_factory=dict)


EXTRAS = {"phase": Extra("phase", phase_of)}
