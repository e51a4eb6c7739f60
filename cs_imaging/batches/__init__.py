"""Many files, on a Dask cluster."""

from cs_imaging.batches.manifest import Entry
from cs_imaging.batches.study import batch

__all__ = ["Entry", "batch"]
