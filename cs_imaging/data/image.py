"""An image with named axes."""

from dataclasses import dataclass, field

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.geometry import Geometry


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """Pixels, and what a writer needs to know about them.

    Attributes:
        image: The values.
        axes: The name of each axis, from `slice`, `contrast`, `z`, `y` and `x`. Colours and bands are contrasts.
        geometry: Where it lies in the patient, if that is known.
        picture: The values are on the scale 0 (black) to 1 (white). Otherwise their scale is arbitrary.
        cfl_shape: If it comes from a BART file, the sizes of its header there.
        notes: What was assumed or noticed on the way, a sentence each.
    """

    image: Array = field(repr=False)
    axes: tuple[str, ...]
    geometry: Geometry | None = field(default=None, repr=False)
    picture: bool = False
    cfl_shape: Shape | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
