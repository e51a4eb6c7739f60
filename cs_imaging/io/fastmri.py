"""fastMRI's HDF5: `kspace` is (slice, [coil,] row, column), and each column is a readout."""

from pathlib import Path

import h5py
import numpy as np

from cs_imaging.data import Protocol
from cs_imaging.data.raw import Gridded
from cs_imaging.io import hdf5
from cs_imaging.io.ismrmrd.header import parse, read_encoding, read_protocol

_TARGETS = ("reconstruction_rss", "reconstruction_esc")


def read(path: Path, variable: str = "kspace", axes: object = None) -> Gridded | None:
    """None for another kind of HDF5 file, or if the user names another array or other axes."""
    with hdf5.open_file(path) as file:
        found = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset)}
        is_marked = "kspace" in found and not found.keys().isdisjoint({"ismrmrd_header", *_TARGETS})
        kspace = hdf5.stored(found["kspace"], "kspace", path) if is_marked else None
        if kspace is None or kspace.dtype.kind != "c" or len(kspace.shape) not in (3, 4) or not kspace.size:
            return None
        names = ("slice", *["coil"] * (len(kspace.shape) == 4), "y", "x")
        if variable.strip("/") != "kspace" or axes not in (None, names):
            return None
        encoding, protocol = None, Protocol()
        if "ismrmrd_header" in found:
            header = parse(found["ismrmrd_header"][()], str(path))
            encoding, protocol = read_encoding(header, str(path)), read_protocol(header)
        target = next((found[key].shape[1:] for key in _TARGETS if key in found and found[key].ndim == 3), None)
        acquired = np.ones(kspace.shape[-1], bool)
        if "mask" in found and found["mask"].size == len(acquired):
            acquired = found["mask"][()].reshape(-1) != 0
    return Gridded(kspace, acquired, target, encoding, protocol, "fastMRI")
