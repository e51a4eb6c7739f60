"""Many methods on the same measurements."""

from cs_imaging.comparison.result import Comparison
from cs_imaging.comparison.running import compare
from cs_imaging.report.contents import Row

__all__ = ["Comparison", "Row", "compare"]
