"""ISMRMRD in HDF5. It is read through h5py, so that the samples of a slice are read only when they are needed."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.data.raw import Readouts, Source
from cs_imaging.data.stored import FileState
from cs_imaging.errors import InputError
from cs_imaging.io import hdf5
from cs_imaging.io.ismrmrd.acquisitions import to_readouts
from cs_imaging.io.ismrmrd.images import to_image
from cs_imaging.limits import parsing, require_memory, require_stored

# Headers are read this many at a time. HDF5 keeps kilobytes for each chunk of a selection, and each record is a chunk.
_HEADS_AT_ONCE = 256


@dataclass(frozen=True)
class _Records(Source):
    key: str

    def samples(self, lines: Array) -> Array:
        return self._read(lines, "data", (lines["coils"][0], 2 * lines["samples"][0])).view(np.complex64)

    def positions(self, lines: Array) -> Array:
        return self._read(lines, "traj", (lines["samples"][0], lines["dimensions"][0]))

    def _read(self, lines: Array, field: str, shape: tuple[int, int]) -> Array:
        records = lines["record"]
        consecutive = records[-1] - records[0] == len(records) - 1
        with hdf5.open_file(self.file.path, checked=True) as file:
            # Asking for some of a record's fields makes HDF5 read the others too, and never free them.
            rows = file[self.key][slice(records[0], records[-1] + 1) if consecutive else records][field]
            if any(row.size != int(shape[0]) * int(shape[1]) for row in rows):
                raise ValueError("an acquisition's size differs from its header")
            return np.stack(rows).astype(np.float32, copy=False).reshape(len(rows), *shape)


def read(path: Path, variable: str | None = None) -> Readouts | Image | None:
    """The raw data of the file, or else its images. None if it has neither, or if `variable` names a plain array."""
    with hdf5.open_file(path) as file:
        datasets = dict(hdf5.datasets(file))
        raw = [key for key, dataset in datasets.items() if {"head", "data"} <= set(dataset.dtype.names or ())]
        images = [
            key.removesuffix("header") + "data"
            for key, dataset in datasets.items()
            if key.endswith("header") and "matrix_size" in (dataset.dtype.names or ())
        ]
        key = _choose(raw, images, variable, path)
        if key is None:
            return None
        if key in images:
            values = hdf5.stored(datasets[key], key, path)
            heads = datasets[key.removesuffix("data") + "header"][:]
            if values is None or len(values.shape) != 5 or not values.size or len(heads) != values.shape[0]:
                raise ValueError("its images do not match their headers")
            require_memory(4 * values.nbytes, values.name)
            return to_image(heads, values.read(), str(path))
        xml = datasets.get(key.removesuffix("data") + "xml")
        if xml is None:
            raise InputError(f"{path} holds acquisitions but no XML header, which says how they lie. Convert it again.")
        header, heads = xml[()], _heads(datasets[key], path)
    with parsing(path, "ISMRMRD"):
        return to_readouts(_Records(FileState.of(path), key), heads, np.arange(len(heads)), header)


def _choose(raw: list[str], images: list[str], variable: str | None, path: Path) -> str | None:
    """The key of the data. A user names its group."""
    groups = {key.removesuffix("data").rstrip("/"): key for key in (*images, *raw)}
    if variable is not None:
        wanted = variable.strip("/")
        return groups.get(wanted, wanted if wanted in raw else None)
    if len(candidates := raw or images) > 1:
        names = ", ".join(repr(group) for group, key in groups.items() if key in candidates)
        raise InputError(f"{path} holds {len(candidates)} scans or series: {names}. Choose one with --variable.")
    return candidates[0] if candidates else None


def _heads(dataset: h5py.Dataset, path: Path) -> Array:
    require_memory(2 * dataset.nbytes, f"the list of acquisitions in {path}")
    heads = np.empty(len(dataset), dataset.dtype["head"])
    for start in range(0, len(heads), _HEADS_AT_ONCE):
        heads[start : start + _HEADS_AT_ONCE] = dataset[start : start + _HEADS_AT_ONCE]["head"]
    # Arrays of variable length are never compressed.
    claimed = 8 * np.sum(heads["number_of_samples"].astype(np.int64) * heads["active_channels"])
    require_stored(int(claimed), path.stat().st_size, str(path))
    return heads
