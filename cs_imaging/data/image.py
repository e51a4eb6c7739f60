"""An image with named axes."""

from dataclasses import dataclass, field

from cs_imaging._arrays import Array, Shape
from cs_imaging.data.geometry import Geometry
from cs_imaging.data.protocol import Protocol


@dataclass(frozen=True, eq=False, kw_only=True)
class Image:
    """Pixels, and what a writer needs to know about them.

    Attributes:
        image: The values.
        axes: The name of each axis, from `slice`, `time`, `contrast`, `z`, `y` and `x`. Colours are contrasts.
        geometry: Where it lies in the patient, if that is known.
        picture: The values are on the scale 0 (black) to 1 (white). Otherwise their scale is arbitrary.
        cfl_shape: If it comes from a BART file, the sizes of its header there.
        frames: The number of points in time along the contrasts, if they are known to be that. Time runs slowest.
        time_step: The seconds from one frame to the next, if known.
        protocol: TE, TR and the like, as far as the file has them.
        unit: Of a map's values, such as ms or Hz.
        quantity: What a map's values are, such as T2.
        notes: What was assumed or noticed on the way, a sentence each.
        warnings: Why the result may be wrong, and what to do.
    """

    image: Array = field(repr=False)
    axes: tuple[str, ...]
    geometry: Geometry | None = field(default=None, repr=False)
    picture: bool = False
    cfl_shape: Shape | None = field(default=None, repr=False)
    frames: int | None = None
    time_step: float | None = None
    protocol: Protocol = field(default=Protocol(), repr=False)
    unit: str | None = field(default=None, repr=False)
    quantity: str | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    @property
    def label(self) -> str | None:
        """A map's quantity and unit, as in "T2 (ms)"."""
        return self.unit and f"{self.quantity} ({self.unit})"
