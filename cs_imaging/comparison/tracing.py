"""A run's convergence, measured in one way for every method."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from cs_imaging._arrays import Array
from cs_imaging.report.contents import Point
from cs_imaging.solvers import Step
from cs_imaging.solvers.proximal_gradient import relative_change


@dataclass
class _Track:
    """What one thread did. `figures` are those of each step that its history holds too."""

    points: list[Point] = field(default_factory=list)
    figures: list[dict[str, Any]] = field(default_factory=list)
    previous: Array | None = None
    overhead: float = 0.0


class Trace:
    """A callback that times each step, and measures how far it moved. A method's own figure may be another, or none."""

    def __init__(self, start: Array | None = None) -> None:
        self._began, self._start, self._tracks = time.perf_counter(), start, dict[int, _Track]()

    def __call__(self, step: Step) -> None:
        now, track = time.perf_counter(), self._tracks.setdefault(threading.get_ident(), _Track(previous=self._start))
        previous, track.previous = track.previous, step.x
        change = relative_change(step.x, previous) if previous is not None and previous.shape == step.x.shape else 1.0
        track.points.append(Point(now - self._began - track.overhead, change, _stage(step)))
        track.figures.append({"change": step.change, "objective": step.objective})
        track.figures[-1] |= {name: value for name, value in step.details.items() if isinstance(value, float)}
        track.overhead += time.perf_counter() - now

    @property
    def overhead(self) -> float:
        """The seconds that measuring added to the run."""
        return max((track.overhead for track in self._tracks.values()), default=0.0)

    @property
    def points(self) -> list[Point]:
        return [point for track in self._tracks.values() for point in track.points]

    def points_of(self, history: list[dict[str, Any]]) -> list[Point]:
        """The steps of the one slice, among many, that has this history."""
        for track in self._tracks.values():
            for first in range(len(track.points) - len(history) + 1):
                if history and all(track.figures[first + n].items() <= own.items() for n, own in enumerate(history)):
                    start, *rest = track.points[first : first + len(history)]
                    return [start._replace(change=1.0), *rest]
        return [Point(step["seconds"], step["change"] or 1.0, "") for step in history]


def _stage(step: Step) -> str:
    if "stage" in step.details:
        return str(step.details["stage"])
    if "frame" in step.details:
        return f"transform {step.details['frame'] + 1}"
    return step.solver.name if step.solver else ""
