"""MATLAB's v7.3 format: HDF5 with the axes reversed. It gives the same arrays, by the same names, as v5."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data.stored import Converted, Stored
from cs_imaging.io import hdf5
from cs_imaging.io.matlab import MOST_ENTRIES, from_columns

_NUMERIC = {"", "double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def read(path: Path) -> dict[str, Stored]:
    with hdf5.open_file(path) as file:
        seen: set[Any] = set()
        variables = [name for name in file if not name.startswith("#")]  # The rest is what cells refer to.
        return {key: array for name in variables for key, array in _arrays(file[name], name, path, seen)}


def _arrays(item: h5py.Group | h5py.Dataset, key: str, path: Path, seen: set[Any]) -> Iterator[tuple[str, Stored]]:
    if item.id in seen or item.attrs.get("MATLAB_empty"):
        return
    seen.add(item.id)  # Links may form a circle.
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_sparse" in item.attrs:
        yield key, _sparse(item, kind, key, path)
    elif isinstance(item, h5py.Group):
        for field, member in item.items():
            yield from _arrays(member, f"{key}.{field}", path, seen)
    elif h5py.check_ref_dtype(item.dtype):
        for index, reference in enumerate(item[...].ravel() if item.size <= MOST_ENTRIES else (), start=1):
            stem, _, field = key.rpartition(".")
            label = f"{key}{{{index}}}" if kind == "cell" else f"{stem}({index}).{field}"
            yield from _arrays(item.file[reference], label, path, seen)
    elif kind in _NUMERIC and (array := hdf5.stored(item, key, path)):
        array = replace(array, shape=array.shape[::-1], axes=None, transposed=True)
        logical = Converted(name=array.name, shape=array.shape, dtype=np.dtype(bool), real=array)
        yield key, logical if kind == "logical" else array


def _sparse(group: h5py.Group, kind: str, key: str, path: Path) -> Stored:
    def part(name: str) -> Array:
        array = hdf5.stored(group[name], key, path) if name in group else None
        return array.read().ravel() if array else np.zeros(0, int)

    starts, values = part("jc"), part("data")
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    return from_columns(values != 0 if kind == "logical" else values, part("ir"), starts, shape, f"{path}:{key}")
