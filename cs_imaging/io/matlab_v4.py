"""MATLAB's v4 format: plain matrices, each behind a short header. SciPy reads it, in pure Python."""

import io
import warnings
from pathlib import Path

from scipy.io import loadmat

from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.limits import parsing, require_expansion, require_memory


def read(path: Path) -> dict[str, Stored]:
    with parsing(path, "a MATLAB v4 file"):
        size = path.stat().st_size
        require_memory(4 * size, str(path))
        # From memory, a read allocates no more than there is. SciPy only warns of numbers that it cannot decode.
        with warnings.catch_warnings(action="error", category=UserWarning):
            variables = loadmat(io.BytesIO(path.read_bytes()))
        numeric = {key: values for key, values in variables.items() if values.dtype.kind in "iufc"}
        for key, values in numeric.items():
            require_expansion(8 * max(values.shape), size, f"{path}:{key}")  # A sparse matrix only claims its shape.
        return {key: in_memory(values, f"{path}:{key}") for key, values in numeric.items()}
