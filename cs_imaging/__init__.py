"""Images from undersampled MRI and compressive measurements, with no weight to tune."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cs_imaging.batches import batch
    from cs_imaging.comparison import compare
    from cs_imaging.errors import InputError
    from cs_imaging.groups import Groups
    from cs_imaging.imaging import Map, Reconstruction, fit, reconstruct
    from cs_imaging.io import load, save
    from cs_imaging.methods.solving import solve
    from cs_imaging.operators import Operator
    from cs_imaging.problem import Problem
    from cs_imaging.regularisers import Regulariser
    from cs_imaging.remarks import ResultWarning
    from cs_imaging.solvers import Result

__version__ = "0.2.0"
__all__ = [
    "Groups",
    "InputError",
    "Map",
    "Operator",
    "Problem",
    "Reconstruction",
    "Regulariser",
    "Result",
    "ResultWarning",
    "batch",
    "compare",
    "fit",
    "load",
    "reconstruct",
    "save",
    "solve",
]

# Names are imported on first use, so that `cs-imaging --help` does not wait for NumPy.
_HOMES = {
    "Groups": "groups",
    "InputError": "errors",
    "Map": "imaging",
    "Operator": "operators",
    "Problem": "problem",
    "Reconstruction": "imaging",
    "Regulariser": "regularisers",
    "Result": "solvers",
    "ResultWarning": "remarks",
    "batch": "batches",
    "compare": "comparison",
    "fit": "imaging",
    "load": "io",
    "reconstruct": "imaging",
    "save": "io",
    "solve": "methods.solving",
}
_MODULES = (
    "imaging",
    "io",
    "losses",
    "metrics",
    "operators",
    "penalties",
    "preprocessing",
    "regularisers",
    "sampling",
    "solvers",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"cs_imaging.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"cs_imaging.{name}")
    raise AttributeError(f"module 'cs_imaging' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
