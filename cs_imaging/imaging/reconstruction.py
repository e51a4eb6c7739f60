"""A recovered image, and how it came about."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from cs_imaging import _display
from cs_imaging._arrays import Array
from cs_imaging._text import options_text
from cs_imaging.data import Image, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.solvers import Result, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction(Image):
    """What `reconstruct` returns: the `image`, its `axes`, `geometry` and `notes`, and the work behind it.

    From k-space the image is complex, and its modulus is the magnitude image. From a real source it is real.

    Attributes:
        results: One for each independent problem, such as a slice. Its `x` is a view of that part of the image.
        requested: The method that was asked for, which may be `auto`.
        settings: The options of `reconstruct` itself that were used, such as the wavelet.
        seconds: The time taken, calibration included.
        error: With `error=True`, each pixel's expected root-mean-square error, in the image's shape and units.
        expected_psnr: With `error=True`, the PSNR that follows from it: over the object for k-space, as in `compare`.
        maps: With `keep_maps=True`, the coil maps, as an image with a `coil` axis that `save` writes.
        kspace: With `keep_kspace=True`, the same of each coil's k-space, with its gaps filled.
    """

    results: tuple[Result, ...] = field(repr=False)
    requested: str
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    seconds: float
    error: Array | None = field(default=None, repr=False)
    expected_psnr: float | None = None
    maps: Image | None = field(default=None, repr=False)
    kspace: Image | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        """The method that ran. If `auto` chose differently between slices, the one that it chose most often."""
        names = [result.solver.name for result in self.results]
        return max(dict.fromkeys(names), key=names.count)

    @property
    def options(self) -> dict[str, Any]:
        """Every value used, chosen ones too. One that differs between slices is a list."""
        used = [result.solver.options for result in self.results if result.solver.name == self.method]
        merged = {}
        for name, first in used[0].items():
            same = all(other[name] is first or repr(other[name]) == repr(first) for other in used)
            merged[name] = first if same else [other[name] for other in used]
        return self.settings | merged

    @property
    def status(self) -> Status:
        """The worst status of any slice."""
        return max((result.status for result in self.results), key=list(Status).index)

    @property
    def iterations(self) -> int:
        """The most that any slice took."""
        return max(result.n_iter for result in self.results)

    def _repr_html_(self) -> str:
        plane = _display.middle_plane(arrange(self.image, self.axes, IMAGE_AXES), self.picture, self.frames)
        facts = self.record() | {"options": options_text(self.options), "notes": " ".join(self.notes)}
        facts["warnings"] = " ".join(self.warnings)
        return _display.plane_html(plane, self.picture) + _display.facts_html(facts)

    def record(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "method": self.method,
            "requested": self.requested,
            "options": self.options,
            "status": str(self.status),
            "iterations": self.iterations,
            "seconds": self.seconds,
            "shape": list(self.image.shape),
            "axes": list(self.axes),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        } | ({} if self.error is None else {"expected_psnr": self.expected_psnr})
