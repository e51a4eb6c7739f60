"""The report's pictures, each as an address that holds its own data."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._display import data_uri, png_uri, stems_uri, white_level

# Error maps share one scale, which ends at this percentile of a typical method's errors. Higher shows less of the best.
_ERROR_PERCENTILE = 99.5
_ERROR_COLOURS, _SHADES = "inferno", 255
# What lies beyond that scale gets a colour that is not on it.
_CLIPPED = (120, 220, 255)


@dataclass(frozen=True)
class Scale:
    """One grey scale and one error scale for a set of pictures. A vector is plotted, between the same limits."""

    black: float
    white: float
    largest_error: float

    @classmethod
    def of(cls, pairs: Sequence[tuple[Array, Array]], white: float | None) -> Scale:
        """From pairs of an estimate's planes and those of its reference."""
        shown = _real(pairs[0][1])
        white = white or (white_level(shown) if shown.ndim > 2 else float(np.abs(shown).max()) or 1.0)
        errors = [np.percentile(np.abs(planes - reference), _ERROR_PERCENTILE) for planes, reference in pairs]
        typical = float(np.median([error for error in errors if error > 0] or [white]))
        return cls(-white if shown.min() < -white / 4 else 0.0, white, float(f"{typical:.1g}"))

    def picture(self, plane: Array) -> str:
        if plane.ndim == 1:
            return stems_uri(_real(plane), self.black, self.white)
        return png_uri((_real(plane) - self.black) / (self.white - self.black))

    def error_map(self, error: Array) -> str:
        """Colours count by their root mean square."""
        error = np.abs(error) / self.largest_error
        if error.ndim == 1:
            return stems_uri(error * self.largest_error, 0, 2 * self.largest_error)
        return _coloured(np.sqrt(np.mean(error**2, axis=-1)) if error.ndim == 3 else error)


def grey_bar() -> str:
    return png_uri(np.linspace(0, 1, 128)[None])


def colour_bar() -> str:
    """The error maps' colours, with that of clipped errors in the last tenth."""
    return _coloured(np.arange(100)[None] / 89)


def _real(planes: Array) -> Array:
    return np.abs(planes) if np.iscomplexobj(planes) else planes


def _coloured(values: Array) -> str:
    from PIL import Image

    shades = np.where(values <= 1, np.rint(values * (_SHADES - 1)), _SHADES)
    picture, file = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    picture.putpalette(_palette())
    picture.save(file, "png")
    return data_uri("image/png", file.getvalue())


@cache
def _palette() -> bytes:
    from matplotlib import colormaps

    return colormaps[_ERROR_COLOURS](np.linspace(0, 1, _SHADES), bytes=True)[:, :3].tobytes() + bytes(_CLIPPED)
