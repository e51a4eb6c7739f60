"""A run's time and convergence, measured in one way for every method."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cs_imaging._arrays import Array, norm
from cs_imaging.report.contents import Point
from cs_imaging.solvers import Step


class Trace:
    """A callback that notes when each step ended and how far it moved. A method's own figure may be another, or none.

    Its clock leaves out its own work, and the loading of compiled kernels, for which only the first method would pay.
    """

    def __init__(self, compiling: Any) -> None:
        self.points: list[Point] = []
        self._began, self._compiling, self._overhead = time.perf_counter(), compiling, 0.0
        self._thread: int | None = None
        self._previous: Array | None = None

    @property
    def seconds(self) -> float:
        compiling = self._compiling.duration if self._compiling.done else 0.0
        return time.perf_counter() - self._began - self._overhead - compiling

    def __call__(self, step: Step) -> None:
        self._thread = self._thread or threading.get_ident()
        if self._thread != threading.get_ident():
            return  # Other slices run beside the one that is followed.
        now, seconds, previous = time.perf_counter(), self.seconds, self._previous
        is_comparable = previous is not None and previous.shape == step.x.shape
        change = norm(step.x - previous) / (norm(step.x) or 1) if is_comparable else 1.0
        self.points.append(Point(seconds, change, _stage(step)))
        self._previous, self._overhead = step.x, self._overhead + time.perf_counter() - now


@contextmanager
def traced() -> Iterator[Trace]:
    from numba.core import event

    with event.install_listener("numba:compiler_lock", event.TimingListener()) as compiling:
        yield Trace(compiling)


def _stage(step: Step) -> str:
    if "stage" in step.details:
        return str(step.details["stage"])
    if "frame" in step.details:
        return f"transform {step.details['frame'] + 1}"
    return step.solver.name if step.solver else ""
