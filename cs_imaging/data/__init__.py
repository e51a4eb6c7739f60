"""Arrays with named axes and geometry: what readers give and what writers take."""

from cs_imaging.data.axes import AXES, arrange
from cs_imaging.data.geometry import Geometry
from cs_imaging.data.image import Image
from cs_imaging.data.measurements import Measurements
from cs_imaging.data.protocol import Protocol
from cs_imaging.data.scan import LazySlabs, Scan, Slab

__all__ = ["AXES", "Geometry", "Image", "LazySlabs", "Measurements", "Protocol", "Scan", "Slab", "arrange"]
