"""Pictures and facts as HTML that needs no other file, for notebooks and reports."""

import base64
import html
import io
from collections.abc import Iterable, Mapping

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._text import printable

# White is this percentile of the moduli, so that a few bright pixels do not darken the rest.
_WHITE_PERCENTILE = 99.8
_SHORTEST_PICTURE = 8


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def white_level(plane: Array) -> float:
    """A plot of a vector shows all of it."""
    moduli = np.abs(plane)
    return float(np.percentile(moduli, _WHITE_PERCENTILE if plane.ndim > 1 else 100)) or float(moduli.max()) or 1.0


def png_uri(pixels: Array, palette: bytes | None = None) -> str:
    """A grey (y, x) or colour (y, x, 3) picture on the scale 0 to 1. A `palette` gives the 256 greys colours."""
    from PIL import Image

    picture, file = Image.fromarray(np.rint(255 * np.clip(pixels, 0, 1)).astype(np.uint8)), io.BytesIO()
    if palette:
        picture.putpalette(palette)
    picture.save(file, "png")
    return data_uri("image/png", file.getvalue())


def plane_uri(plane: Array, low: float, high: float) -> str:
    """A picture from black at `low` to white at `high`, or a plot of a vector between those limits."""
    if plane.ndim > 1:
        return png_uri((real_values(plane) - low) / (high - low))
    from matplotlib.figure import Figure

    figure, file = Figure((3.2, 2.4)), io.BytesIO()
    axes = figure.add_axes((0.17, 0.11, 0.8, 0.83), ylim=(1.05 * low, 1.05 * high))
    axes.plot(np.arange(plane.size).repeat(3), np.outer(real_values(plane), [0, 1, 0]).ravel(), linewidth=0.6)
    axes.tick_params(labelsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, format="png", dpi=200)
    return data_uri("image/png", file.getvalue())


def real_values(values: Array) -> Array:
    """Complex values are shown by their modulus."""
    return np.abs(values) if np.iscomplexobj(values) else values


def grey_range(plane: Array, white: float | None = None) -> tuple[float, float]:
    """Black and white. Black is 0, unless a picture goes far below it, or a vector at all."""
    white = white or white_level(plane)
    is_signed = real_values(plane).min() < (-white / 4 if plane.ndim > 1 else 0)
    return -white if is_signed else 0.0, white


def middle_plane(channels: Array, picture: bool, frames: int | None = None) -> Array:
    """What stands for a (slice, contrast, z, y, x) image: its middle plane, in colour or in its first contrast.

    If the contrasts hold `frames` points in time, it is the first of those.
    """
    planes = channels[len(channels) // 2, : channels.shape[1] // (frames or 1), channels.shape[2] // 2]
    return np.moveaxis(planes, 0, -1).copy() if picture and len(planes) == 3 else planes[0].copy()


def plane_of(x: Array) -> Array:
    """What stands for an unknown with unnamed axes: the first plane along its two longest, or else a vector."""
    longest = np.argsort(x.shape, kind="stable")[-2:].tolist()
    if x.ndim < 2 or min(x.shape[axis] for axis in longest) < _SHORTEST_PICTURE:
        return x.ravel()
    return x[tuple(slice(None) if axis in longest else 0 for axis in range(x.ndim))].copy()


def plane_html(plane: Array, picture: bool) -> str:
    return figures_html([("", plane_uri(plane, *grey_range(plane, 1.0 if picture else None)))])


def figures_html(figures: Iterable[tuple[str, str]]) -> str:
    """Pictures side by side, from their captions and addresses."""
    return "".join(
        f'<figure style="display:inline-block;margin:4px"><img src="{uri}" alt="{_escaped(caption)}" width="256">'
        f"<figcaption>{_escaped(caption)}</figcaption></figure>"
        for caption, uri in figures
    )


def facts_html(facts: Mapping[str, object]) -> str:
    words = {name: f"{value:.3g}" if isinstance(value, float) else value for name, value in facts.items()}
    cells = (
        f'<tr><th>{_escaped(name)}</th><td style="text-align:left">{_escaped(value)}</td></tr>'
        for name, value in words.items()
    )
    return f"<table>{''.join(cells)}</table>"


def _escaped(value: object) -> str:
    return html.escape(printable(value))
