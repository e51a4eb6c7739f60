"""HDF5: opening a file without following it to other files, its plain arrays, and fastMRI's output layout."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cs_imaging._arrays import Array, complex_type, real_type
from cs_imaging.data import Image, arrange
from cs_imaging.data.axes import AXES
from cs_imaging.data.stored import FileState, Index, Stored
from cs_imaging.errors import InputError
from cs_imaging.limits import parsing, require_expansion, require_memory

# The names under which programs store the two parts of a complex number.
_COMPLEX_FIELDS = {("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary")}


@contextmanager
def open_file(path: str | os.PathLike[str], *, checked: bool = False) -> Iterator[h5py.File]:
    """Open for reading. Whatever h5py raises inside the block becomes an `InputError`.

    A file that points to other files is refused, and so is a dataset that claims far more than the file holds.
    `checked` skips that walk, for a file that has been opened before.
    """
    with parsing(path, "HDF5"), h5py.File(path, "r", locking="best-effort") as file:
        for name, dataset in () if checked else datasets(file):
            for shape in dataset.shape, dataset.chunks:
                claimed = math.prod(shape or ()) * dataset.id.get_type().get_size()
                require_expansion(claimed, Path(path).stat().st_size, f"{path}:{name}")
        yield file


def datasets(file: h5py.File) -> Iterator[tuple[str, h5py.Dataset]]:
    """Every dataset, by its path. Links are listed without being followed."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        key = name.decode(errors="replace")
        item: Any = file[name] if kind == h5py.h5l.TYPE_HARD else None
        is_dataset = isinstance(item, h5py.Dataset)
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) or (is_dataset and (item.is_virtual or item.external)):
            raise InputError(
                f"{file.filename}:{key} is a link to another file, which is not followed. "
                "Open that file itself, or copy the data into this one."
            )
        if is_dataset:
            yield key, item


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(Stored):
    """A numeric dataset. `transposed` undoes MATLAB's reversal of the axes."""

    file: FileState
    key: str
    transposed: bool = False

    def _read(self, index: Index) -> Array:
        self.file.require_unchanged()
        index = index[::-1] if self.transposed else index
        with open_file(self.file.path, checked=True) as file:
            dataset = file[self.key]
            values = target = self._allocate(index)
            if dataset.dtype.names:  # HDF5 converts the fields by name, straight into the complex array.
                parts = sorted(dataset.dtype.names, reverse=True)
                target = values.view([(part, real_type(self.dtype)) for part in parts])
            if values.size:
                require_memory(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, f"one chunk of {self.name}")
                dataset.read_direct(target, index or None)
        return values.T if self.transposed else values


def stored(dataset: h5py.Dataset, name: str, path: Path) -> Dataset | None:
    """The dataset as an array to be read later, or None if it does not hold numbers."""
    dtype = _number_type(dataset.dtype)
    if dtype is None or dataset.shape is None:
        return None
    named = dataset.attrs.get("axes")
    step = dataset.attrs.get("time_step")
    axes = tuple(named.split(",")) if isinstance(named, str) else ()
    return Dataset(
        name=f"{path}:{name}",
        shape=dataset.shape,
        dtype=dtype,
        axes=axes if len(set(axes) & set(AXES) - {"coil"}) == len(axes) == dataset.ndim > 1 else None,
        time_step=float(step) if isinstance(step, float | np.floating) and 0 < step < math.inf else None,
        file=FileState.of(path),
        key=dataset.name,
    )


def _number_type(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    if not dtype.names:
        return np.dtype(dtype.str).newbyteorder("=") if dtype.kind in "biufc" else None
    is_pair = tuple(sorted(map(str.lower, dtype.names), reverse=True)) in _COMPLEX_FIELDS
    if is_pair and dtype[0].kind in "iuf" and dtype[1].kind in "iuf":
        return complex_type(np.result_type(dtype[0], np.float32))
    return None


def read(path: Path) -> dict[str, Stored]:
    with open_file(path) as file:
        return {name: array for name, dataset in datasets(file) if (array := stored(dataset, name, path))}


def write(path: Path, image: Image) -> None:
    """The magnitude as `reconstruction`, slices first, which is what fastMRI's evaluation reads."""
    sizes = dict(zip(image.axes, image.image.shape, strict=True))
    stack = [name for name in ("slice", "z") if sizes.get(name, 1) > 1] or ["slice"]
    axes = (*stack, *(name for name in ("time", "contrast") if sizes.get(name, 1) > 1), "y", "x")
    values = arrange(image.image, image.axes, axes)
    if "time" not in axes and (image.frames or 1) > 1 and image.frames == sizes.get("contrast"):
        axes = tuple("time" if name == "contrast" else name for name in axes)
    # HDF5 cannot close a file on a full disk, and may then crash at exit. Python's own write fails cleanly.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file["reconstruction"] = np.abs(values) if np.iscomplexobj(values) else values
        file["reconstruction"].attrs["axes"] = ",".join(axes)
        if image.time_step:
            file["reconstruction"].attrs["time_step"] = image.time_step
    path.write_bytes(buffer.getbuffer())
