"""The methods of a comparison, and the labels of their rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeGuard

from cs_imaging._arrays import Array
from cs_imaging._text import options_text
from cs_imaging.methods.lookup import find_solver

# A user's own reconstruction of one slice: function(kspace, mask) gives the image.
Function = Callable[[Array, Array], Any]

BASELINE = "group-lasso"


def default_methods(on_images: bool, transform: str | None = None) -> list[str]:
    """On images, row 2 against row 3 shows what the penalty gains, and row 3 against row 5 what the transform does."""
    if not on_images:
        return ["auto", "group-lasso", "group-mcp", "group-omp", "zero-filled"]
    plain = [f"{name}@{transform or 'wavelet'}" for name in ("group-lasso", "group-mcp")]
    return list(dict.fromkeys(["auto", "dc-extrapolation@patches", "group-lasso@patches", "tv", *plain, "zero-filled"]))


def labelled_methods(methods: Any) -> dict[str, Any]:
    """Each method as the user wrote it, under that name. One that comes twice is told apart by its options."""
    if isinstance(methods, Mapping):
        labels, methods = map(str, methods), list(methods.values())
    else:
        methods = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        labels = None
    names, differences = [], []
    for number, method in enumerate(methods, 1):
        solver = None if is_function(method) else find_solver(method)  # It refuses a bad name before any work.
        name = getattr(method, "__name__", "function") if solver is None else solver.name
        names.append(method if isinstance(method, str) else name)
        differences.append(number if solver is None else options_text(solver.given))
    told_apart = (f"{n} ({d})" if d and names.count(n) > 1 else n for n, d in zip(names, differences, strict=True))
    return dict(zip(labels or told_apart, methods, strict=True))


def label_for(name: str, labels: Iterable[str]) -> str | None:
    """The label that a name means. A bare name also means NAME@TRANSFORM, and of several the one in wavelets.

    >>> label_for("group-lasso", ["group-lasso@patches", "group-lasso@wavelet"])
    'group-lasso@wavelet'
    """
    alike = [label for label in labels if name in (label, label.partition("@")[0])]
    return next((label for label in (name, f"{name}@wavelet", *alike[-1:]) if label in alike), None)


def is_function(method: Any) -> TypeGuard[Function]:
    return callable(method) and not isinstance(method, type) and not hasattr(method, "prox")
