"""Dividing a large scan between workers, and joining their images to the one that a single worker would make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cs_imaging.data import Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.imaging import Reconstruction
from cs_imaging.imaging.mri import volumes

# The fewest slices or planes in a part. Fewer balance better, and cost more tasks.
_PER_PART = 8


@dataclass(frozen=True)
class Part:
    """Some slices; or, of one volume, some planes along an axis of its grid."""

    slabs: range
    planes: range | None = None
    axis: int = 0

    def of(self, scan: Scan) -> Scan:
        return replace(scan, slabs=[scan.slabs[index] for index in self.slabs], planes=self.planes)


def divided(scan: Scan, threads: int) -> list[Part]:
    """Each part of a volume reads and calibrates all of it, so a volume has no more parts than there are threads."""
    count, flat = len(scan.slabs), len(scan.grid) == 2
    if flat or count > 1:
        return [Part(slabs) for slabs in _runs(count, _PER_PART if flat else 1)]
    if threads < 2 or (axis := volumes.split_axis(scan)) is None:
        return [Part(range(1))]
    size = max(math.ceil(scan.grid[axis] / threads), _PER_PART)
    return [Part(range(1), planes, axis) for planes in _runs(scan.grid[axis], size)]


def joined(scan: Scan, parts: Sequence[Part], recovered: Sequence[Reconstruction]) -> Reconstruction:
    images = [arrange(each.image, each.axes, IMAGE_AXES) for each in recovered]
    if parts[0].planes is None:
        stack = np.concatenate(images)
    else:
        stack = volumes.resized(np.concatenate(images, IMAGE_AXES.index("z") + parts[0].axis)[0], scan)[None]
    return replace(
        recovered[0],
        image=arrange(stack, IMAGE_AXES, scan.axes, scan.frames),
        results=tuple(result for each in recovered for result in each.results),
        notes=tuple(dict.fromkeys(note for each in recovered for note in each.notes)),
        warnings=list(dict.fromkeys(warning for each in recovered for warning in each.warnings)),
        seconds=sum(each.seconds for each in recovered),
    )


def _runs(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]
