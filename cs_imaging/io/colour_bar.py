"""A map of numbers as a picture that can be read: in false colour, beside a bar with its scale."""

import numpy as np

from cs_imaging.data import Image
from cs_imaging.io.shades import by_frame, contact_sheet

# The bar ends at this percentile, so that a few pixels do not darken the rest. An arrow shows that it is passed.
_TOP_PERCENTILE = 99.9
# In pixels. Small maps are enlarged by a whole factor, until there is room for the bar's label.
_LEAST_HEIGHT, _MARGIN, _BAR, _LABELS = 256, 16, 14, 90
_DOTS_PER_INCH = 100


def with_colour_bar(values: Image, label: str) -> Image:
    """All planes side by side, on one scale from zero, as a colour picture."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    planes = by_frame(values, values.image)
    top = float(np.percentile(planes, _TOP_PERCENTILE)) or float(planes.max()) or 1.0
    sheet = contact_sheet(planes.reshape(-1, *planes.shape[-2:]))
    zoom = -(-_LEAST_HEIGHT // len(sheet))
    shades = ScalarMappable(Normalize(0, top), "inferno")
    pixels = shades.to_rgba(sheet, bytes=True)[..., :3].repeat(zoom, 0).repeat(zoom, 1)

    height, width = len(pixels), _MARGIN + _BAR + _LABELS
    figure = Figure(
        ((width + 0.5) / _DOTS_PER_INCH, (height + 0.5) / _DOTS_PER_INCH), _DOTS_PER_INCH, facecolor="white"
    )
    bar = figure.add_axes((_MARGIN / width, _MARGIN / height, _BAR / width, 1 - 2.5 * _MARGIN / height))
    figure.colorbar(shades, cax=bar, label=label, extend="max" if planes.max() > top else "neither")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = np.hstack([pixels, np.asarray(canvas.buffer_rgba())[:height, :, :3]])
    return Image(image=picture, axes=("y", "x", "contrast"), picture=True)
