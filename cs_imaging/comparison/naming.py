"""What a comparison calls its methods, its input and itself."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from cs_imaging._text import options_text
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError, shape_text
from cs_imaging.problem import Problem
from cs_imaging.solvers import Solver
from cs_imaging.solvers.registry import find_solver

Methods = str | Solver | Iterable[str | Solver] | Mapping[str, str | Solver]

_LONGEST_LITERAL = 16


def labelled_solvers(methods: Methods) -> dict[str, Solver]:
    """A method that comes twice is told apart by the options that were set."""
    if isinstance(methods, Mapping):
        labelled = {str(label): find_solver(method) for label, method in methods.items()}
    else:
        solvers = [find_solver(method) for method in ([methods] if isinstance(methods, str | Solver) else methods)]
        names, labelled = [solver.name for solver in solvers], {}
        for solver in solvers:
            changed = options_text(_changed_options(solver)) if names.count(solver.name) > 1 else ""
            labelled[f"{solver.name} ({changed})" if changed else solver.name] = solver
    if not labelled:
        raise InputError("there are no methods to compare. Name some, or leave them out for the default ones.")
    return labelled


def _changed_options(solver: Solver) -> dict[str, Any]:
    return {
        spec.name: value for spec in fields(solver) if repr(value := getattr(solver, spec.name)) != repr(spec.default)
    }


def call_text(data: Any, solvers: dict[str, Solver], keywords: dict[str, Any]) -> str:
    methods = [solver if _changed_options(solver) else solver.name for solver in solvers.values()]
    arguments = [_source_text(data), repr(methods), *(f"{name}={_source_text(v)}" for name, v in keywords.items())]
    return f"cs_imaging.compare({', '.join(arguments)})"


def _source_text(value: Any) -> str:
    """A value as it would be typed, or a placeholder for data."""
    if isinstance(value, Problem | Scan | Measurements | Image):
        return f"<{type(value).__name__}>"
    if hasattr(value, "shape") and math.prod(value.shape) > _LONGEST_LITERAL:
        return f"<array of {shape_text(value.shape)}>"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)


def title_of(data: Any) -> str:
    return Path(data).absolute().name if isinstance(data, str | os.PathLike) else _source_text(data).strip("<>")[:80]
