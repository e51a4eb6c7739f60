"""The user's basis for a series."""

from dataclasses import replace

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import require_finite
from cs_imaging.assembly.arrays.named import visible_shape
from cs_imaging.data import Scan
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError

# A direction this much weaker than the strongest is the rounding of a repeated curve.
_DEPENDENT = 1e-6


def with_basis(scan: Scan, basis: Stored) -> Scan:
    """The scan with orthonormal columns that span the same curves. A basis over time serves each echo apart."""
    if scan.contrasts == 1:
        raise InputError("--basis is for a series, and this scan has one contrast. Name its time axis with --axes.")
    sizes = [size for size in basis.cfl_shape or basis.shape if size > 1]
    rows = next((size for size in sizes if size in (scan.contrasts, scan.frames)), None)
    if len(sizes) > 2 or rows is None or max(sizes) > rows:
        raise InputError(
            f"the basis {basis.name} is {visible_shape(basis)}, which does not fit {scan.contrasts} contrasts. "
            f"Give {scan.contrasts} rows, and a column for each of a few curves."
        )
    curves = basis.read().reshape(sizes, order="F")  # BART's reader joins the axes of time and coefficients.
    require_finite(curves, f"the basis {basis.name}")
    if len(curves) != rows:
        remarks.note(f"The basis is {visible_shape(basis)}, so its rows were taken to be the curves.")
        curves = curves.T
    curves = curves.reshape(rows, -1).astype(complex)
    curves = curves if curves.imag.any() else curves.real
    if not curves.any():
        raise InputError(f"the basis {basis.name} is zero everywhere. Give a column for each curve.")
    lengths = np.linalg.norm(curves, axis=0)
    curves = curves / np.where(lengths, lengths, 1)
    directions, strengths, _ = np.linalg.svd(curves, full_matrices=False)
    rank = np.count_nonzero(strengths > _DEPENDENT * strengths[0])
    if rank < len(strengths):
        remarks.note(f"Only {rank} of the basis's {len(strengths)} curves are independent.")
    columns = directions[:, :rank] if rank < len(strengths) else np.linalg.qr(curves)[0]
    return replace(scan, basis=np.kron(columns, np.eye(scan.contrasts // rows)))
