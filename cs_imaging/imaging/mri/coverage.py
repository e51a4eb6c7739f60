"""Whether the samples can determine an image at all."""

from cs_imaging import remarks
from cs_imaging.problem import Problem

# The fewest measurements for each unknown.
_FEWEST = 0.03


def check_count(problem: Problem) -> None:
    rows, columns = problem.A.shape
    if rows < _FEWEST * columns:
        remarks.warn(
            f"There is one measurement for every {columns / max(rows, 1):.0f} pixels, which is too few to determine "
            "the picture. Measure more, or ask for a smaller picture."
        )
