"""What a comparison calls its methods, its input and itself."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Mapping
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


def labelled_solvers(methods: Methods, transform: str | None, results: Collection[str]) -> dict[str, Solver]:
    """A method that comes twice is told apart by the options that were set. `results` are labels already."""
    if isinstance(methods, Mapping):
        labelled = {str(label): find_solver(method) for label, method in methods.items()}
    else:
        solvers = [find_solver(method) for method in ([methods] if isinstance(methods, str | Solver) else methods)]
        names = [solver.name + (f"@{transform}" if transform and not solver.on_images else "") for solver in solvers]
        labelled = {}
        for name, solver in zip(names, solvers, strict=True):
            changed = options_text(_changed_options(solver)) if names.count(name) > 1 else ""
            labelled[f"{name} ({changed})" if changed else name] = solver
    if not (labelled or results):
        raise InputError("there are no methods to compare. Name some, or leave them out for the default ones.")
    if twice := [label for label in results if label in labelled]:
        raise InputError(f"{twice[0]} names both a method and a --result. Give the result another name.")
    return labelled


def _changed_options(solver: Solver) -> dict[str, Any]:
    defaults = {spec.name: spec.default for spec in fields(getattr(solver, "method", solver))}
    return {name: value for name, value in solver.options.items() if repr(value) != repr(defaults.get(name))}


def call_text(data: Any, solvers: dict[str, Solver], keywords: dict[str, Any]) -> str:
    methods = [solver if _changed_options(solver) else solver.name for solver in solvers.values()]
    arguments = [_source_text(data), repr(methods), *(f"{name}={_source_text(v)}" for name, v in keywords.items())]
    return f"cs_imaging.compare({', '.join(arguments)})"


def _source_text(value: Any) -> str:
    """A value as it would be typed, or a placeholder for data."""
    if isinstance(value, Problem | Scan | Measurements | Image):
        return f"<{type(value).__name__}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_source_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_source_text, value))}]"
    if callable(value) and not hasattr(value, "shape"):
        return getattr(value, "__name__", "<generator>")
    if hasattr(value, "shape") and math.prod(value.shape) > _LONGEST_LITERAL:
        return f"<array of {shape_text(value.shape)}>"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)


def title_of(data: Any) -> str:
    return Path(data).absolute().name if isinstance(data, str | os.PathLike) else _source_text(data).strip("<>")[:80]
