"""Which file, and which of its arrays, the user means."""

import os
from collections.abc import Callable, Collection
from pathlib import Path

from cs_imaging.assembly.arrays.named import long_axes, visible_shape
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.io.atomic import PathLike
from cs_imaging.io.table import Table

_MOST_LISTED = 12


def _is_plane(array: Stored) -> bool:
    return len(long_axes(array.shape)) >= 2


def _is_complex(array: Stored) -> bool:
    return array.dtype.kind == "c" and _is_plane(array)


def _is_real(array: Stored) -> bool:
    return array.dtype.kind != "c"


def _has_coordinates(array: Stored) -> bool:
    return array.dtype.kind == "c" or not {2, 3}.isdisjoint((array.shape[0], array.shape[-1]))


# For each role, what messages call it, and tests that narrow down the arrays that could play it.
_ROLES: dict[str, tuple[str, tuple[Callable[[Stored], bool], ...]]] = {
    "kspace": ("k-space", (_is_complex, _is_plane)),
    "source": ("the source", (_is_complex, _is_plane)),
    "measurements": ("the measurements", ()),
    "mask": ("the mask", (_is_real, lambda array: array.dtype.kind == "b")),
    "maps": ("the coil maps", (_is_complex,)),
    "trajectory": ("the trajectory", (_has_coordinates,)),
    "sensing": ("the sensing matrix", (_is_plane,)),
    "calibration": ("the calibration scan", (_is_complex,)),
    "basis": ("the basis", (lambda array: len(long_axes(array.shape)) == 2,)),
    "noise_scan": ("the noise scan", (lambda array: array.dtype.kind == "c",)),
    "field_map": ("the field map", (_is_real, _is_plane, lambda array: not _has_coordinates(array))),
    "shots": ("the shots", (_is_real, lambda array: not _is_plane(array))),
}
COMPANIONS = (
    "sensing",
    "trajectory",
    "mask",
    "maps",
    "calibration",
    "basis",
    "noise_scan",
    "shots",
    "field_map",
    "sequence",
)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's name is expected, not a {type(path).__name__}. Give a string or a path.")
    if not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is not a file's name. Give one.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for a name such as ~draft.npy)


def split_reference(reference: PathLike) -> tuple[Path, str | None]:
    """`FILE` or `FILE:NAME`. A file whose own name has a colon comes first."""
    path, text = as_path(reference), os.fspath(reference)
    if not os.path.lexists(path):
        for colon in reversed([index for index, letter in enumerate(text) if letter == ":" and index]):
            if os.path.isfile(file := as_path(text[:colon])):  # noqa: PTH113 (Path's own raises for a long name)
                return file, text[colon + 1 :] or None
    return path, None


def holds(arrays: dict[str, Stored], name: str) -> bool:
    """Whether this names one of the arrays, or columns of their table."""
    table = arrays.get("")
    return table.has(name) if isinstance(table, Table) else name.lstrip("/") in arrays


def choose(
    arrays: dict[str, Stored], path: Path, name: str | None, role: str, taken: Collection[Stored] = ()
) -> Stored:
    """The array of this name, or else the only one that is not `taken` and could play the role."""
    if isinstance(table := arrays.get(""), Table):
        return table.select(name, role)
    if name is not None:
        if list(arrays) == [""]:
            raise InputError(f"{path} holds one array, which has no name. Leave out {name!r}.")
        if name not in arrays and name.lstrip("/") not in arrays:
            raise unknown_name(f"array in {path}:", name, arrays)
        return arrays[name if name in arrays else name.lstrip("/")]
    if list(arrays) == [""]:
        return arrays[""]
    what, tests = _ROLES[role]
    likely = {key: array for key, array in arrays.items() if array.size > 1 and array not in taken}
    if not likely:
        raise InputError(f"{path} holds no array of numbers that could be {what}. Save it as a plain numeric array.")
    for test in tests:
        likely = {key: array for key, array in likely.items() if test(array)} or likely
    if len(likely) == 1:
        return next(iter(likely.values()))
    listed = [f"{key} ({visible_shape(array)})" for key, array in likely.items()]
    listed[_MOST_LISTED:] = ["more"] if len(listed) > _MOST_LISTED else []
    option = f"--{role} {path}:NAME" if role in COMPANIONS else "--variable"
    raise InputError(
        f"{path} holds {len(likely)} arrays that could be {what}: {', '.join(listed[:-1])} and {listed[-1]}. "
        f"Choose one with {option}."
    )
