"""The pictures of each set of measurements, as the page shows them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._display import grey_range, plane_uri, png_uri
from cs_imaging.report.contents import Contents, Row, grouped, setting_text
from cs_imaging.report.scenes import PIXELS_IN_A_PAGE, Axis, Scene

# Each case has its own convergence plot, which takes a fraction of a second to draw.
_MOST_CASES = 48
# A vector is shown by a plot for each method, so these cases take longer still.
_MOST_PLOTTED = 4
# With no axis of time, this many contrasts are taken for a series.
_SHORTEST_SERIES = 5
# Error maps share one scale, which ends at this percentile of a typical method's errors. Higher shows less of the best.
_ERROR_PERCENTILE = 99.5
# What lies beyond that scale gets a colour that is not on it.
_CLIPPED = (120, 220, 255)


@dataclass(frozen=True)
class Scale:
    """One grey scale and one error scale for a set of pictures. A vector is plotted, between the same limits."""

    black: float
    white: float
    largest_error: float

    @classmethod
    def of(cls, pairs: Sequence[tuple[Array, Array]], white: float | None) -> Scale:
        """From pairs of an estimate's planes and those of its reference."""
        first = pairs[0][1]
        black, white = grey_range(first if first.ndim > 2 else first[0], white)
        errors = [np.percentile(np.abs(planes - reference), _ERROR_PERCENTILE) for planes, reference in pairs]
        typical = float(np.median([error for error in errors if error > 0] or [white]))
        return cls(black, white, float(f"{typical:.1g}"))

    def picture(self, plane: Array) -> str:
        return plane_uri(plane, self.black, self.white)

    def error_map(self, error: Array) -> str:
        if error.ndim == 1:
            return plane_uri(np.abs(error), 0, 2 * self.largest_error)
        return error_colours(error_size(error) / self.largest_error)


@dataclass(frozen=True)
class Panel:
    """A method or the truth. `views` holds the address of each plane, for the picture and for each kind of error."""

    name: str
    score: str = ""
    views: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Case:
    """The rows of one set of measurements. With no truth, the estimate that predicts best is the `reference`."""

    name: str
    rows: list[Row]
    scene: Scene
    reference: Array | None
    scale: Scale | None = None

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in self.scene.axes if axis.length > 1]

    def word_for(self, axis: Axis) -> str:
        """A scan's contrasts are echoes, and a picture's are channels. Beside a grey bar, "contrast" would mislead."""
        return axis.name if axis.name != "contrast" else "echo" if self.scene.white is None else "channel"

    @property
    def reference_name(self) -> str:
        return next((row.label for row in self.rows if row.planes is self.reference), "Truth")

    @cached_property
    def mask(self) -> str | None:
        return None if self.scene.mask is None else png_uri(self.scene.mask)

    @property
    def plotted(self) -> bool:
        return self.reference is not None and self.reference.ndim == 2

    @property
    def series(self) -> Axis | None:
        """The axis along which a profile is drawn."""
        long = {axis.name: axis for axis in self.axes if len(axis.kept) > 1}
        contrasts = long.get("contrast")
        return long.get("frame") or (contrasts if contrasts and contrasts.length >= _SHORTEST_SERIES else None)

    @property
    def liveliest_row(self) -> int:
        """The row of pixels that changes most from plane to plane."""
        assert self.reference is not None
        spread = np.abs(self.reference).std(0)
        return int(spread.reshape(len(spread), -1).sum(1).argmax())

    def panels(self) -> Iterator[Panel]:
        scale, reference = self.scale, self.reference
        if scale is None or reference is None:
            return
        if self.scene.truth is not None:
            yield Panel("Truth", views={"picture": [scale.picture(plane) for plane in reference]})
        for row in self.rows:
            if row.planes is not None:
                views = {"picture": [scale.picture(plane) for plane in row.planes]}
                if row.planes is not reference:
                    views["error"] = [scale.error_map(plane) for plane in row.planes - reference]
                if row.expected_error is not None:
                    views["expected"] = [scale.error_map(plane) for plane in row.expected_error]
                yield Panel(row.label, row.score_text + ", the reference" * (row.planes is reference), views)


def cases(contents: Contents) -> list[Case]:
    """As many as a page can hold, the first seeds first. Those of one input share their scales."""
    every = [_case(rows, contents) for rows in grouped(contents.rows, lambda row: row.trial).values()]
    chosen, pixels = list[Case](), 0
    for case in sorted(every, key=lambda case: case.rows[0].seed or 0):
        pixels += sum(2 * math.prod(row.planes.shape[:3]) for row in case.rows if row.planes is not None)
        if chosen and (pixels > PIXELS_IN_A_PAGE or len(chosen) >= (_MOST_PLOTTED if case.plotted else _MOST_CASES)):
            break
        chosen.append(case)
    scales = {}
    for name in dict.fromkeys(case.rows[0].input for case in chosen):
        own = [case for case in chosen if case.rows[0].input == name and case.reference is not None]
        pairs = [(row.planes, case.reference) for case in own for row in case.rows if row.planes is not None]
        scales[name] = Scale.of(pairs, own[0].scene.white) if pairs else None  # type: ignore[arg-type]
    return [replace(case, scale=scales[case.rows[0].input]) for case in every if case in chosen]


def _case(rows: list[Row], contents: Contents) -> Case:
    first = rows[0]
    scene = first.scene or Scene()
    reference, shown = scene.truth, [row for row in rows if row.planes is not None]
    if reference is None and shown:
        reference = min(shown, key=lambda row: math.inf if row.held_out is None else row.held_out).planes
    words = (
        first.input if any(row.input != first.input for row in contents.rows) else None,
        setting_text(first.setting),
        f"seed {first.seed}" if any(row.seed for row in contents.rows) and first.seed is not None else None,
    )
    return Case(", ".join(filter(None, words)), rows, scene, reference)


def error_size(error: Array) -> Array:
    """Each pixel's modulus. Colours count by their root mean square."""
    return np.sqrt(np.mean(np.abs(np.atleast_3d(error)).astype(float) ** 2, 2))


def error_colours(values: Array) -> str:
    """A PNG with a palette, which has a third of the bytes: 255 colours for 0 to 1, and one for all beyond."""
    from matplotlib import colormaps

    palette = colormaps["inferno"](np.linspace(0, 1, 255), bytes=True)[:, :3].tobytes() + bytes(_CLIPPED)
    return png_uri(np.where(values <= 1, values * 254 / 255, 1), palette)
