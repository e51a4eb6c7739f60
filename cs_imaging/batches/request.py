"""What a batch is asked to do with each file: its options, sorted, checked, and in a form that a manifest can hold."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from cs_imaging import io
from cs_imaging._text import strict_json
from cs_imaging.assembly.options import checked
from cs_imaging.batches import names
from cs_imaging.batches.extras import EXTRAS
from cs_imaging.imaging import reconstruct
from cs_imaging.io.formats import files_read
from cs_imaging.io.references import COMPANIONS, split_reference
from cs_imaging.methods.recipe import TRANSFORM_OPTIONS, Recipe
from cs_imaging.solvers import Solver

# Keywords of `reconstruct` that only make sense in the caller's own process.
_LOCAL = ("threads", "callback", "progress")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The same for every input.

    Attributes:
        reading: Keywords of `load`.
        recovery: Keywords of `reconstruct`.
        extras: Keys of `EXTRAS`.
        companions: The files that the options name.
        described: All of it as JSON's values, with a checksum for each file and array.
        defaults: The same for the method's options as they are if none is set.
    """

    reading: dict[str, Any]
    recovery: dict[str, Any]
    extras: tuple[str, ...]
    companions: tuple[Path, ...]
    described: dict[str, Any]
    defaults: dict[str, Any]

    @classmethod
    def of(cls, method: str | Solver, **options: Any) -> Self:
        extras = tuple(name for name in EXTRAS if options.pop(name, False))
        reading = checked(**_taken(options, io.load))
        recovery = _taken(options, reconstruct)
        transform = {name: recovery[name] for name in TRANSFORM_OPTIONS if name in recovery}
        solver = Recipe.of(method, **transform, **options).solver
        implied = {"transform_used": solver.transform_name}  # A bare name and its solver object differ only in this.
        described = {"method": solver.name, **implied, **solver.options, **recovery, **reading, "phase": False}
        defaults = {each.name: each.default for each in fields(solver.bare) if each.default is not MISSING}
        files = companion_files(reading)
        for role, (path, name) in files.items():
            reading[role] = f"{path}:{name}" if name else str(path)
            described[role] = {"file": reading[role], "checksum": checksum(files_read(path))}
        for name in extras:
            recovery |= EXTRAS[name].needs
        return cls(
            reading=reading,
            recovery={"method": solver, "threads": 1, **recovery},
            extras=extras,
            companions=tuple(path for path, _ in files.values()),
            described=_as_json(described | dict.fromkeys(extras, True)),
            defaults=_as_json(implied | {name: value for name, value in defaults.items() if name in described}),
        )

    @property
    def is_divisible(self) -> bool:
        """Whether a scan may be shared between workers. Only their images are joined."""
        return not any(self.recovery.get(keyword) for extra in EXTRAS.values() for keyword in extra.needs)

    def matches(self, earlier: dict[str, Any]) -> bool:
        """Whether an earlier run asked for the same. An option that did not exist then had its default."""
        return self.defaults | earlier == self.described

    def outputs(self, image: Path) -> list[Path]:
        return [image, *(names.beside(image, EXTRAS[name]) for name in self.extras)]


def checksum(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return digest.hexdigest()


def _taken(options: dict[str, Any], function: Callable[..., Any]) -> dict[str, Any]:
    """Remove this function's keywords from the options, and return those that are not at their default."""
    keywords = inspect.signature(function).parameters.values()
    defaults = {each.name: each.default for each in keywords if each.kind is each.KEYWORD_ONLY}
    given = {name: options.pop(name) for name in defaults if name in options and name not in _LOCAL}
    return {name: value for name, value in given.items() if value is not None and value is not defaults[name]}


def companion_files(reading: dict[str, Any]) -> dict[str, tuple[Path, str | None]]:
    """The options that name a file, with its absolute path. Others are arrays, or name an array in each input."""
    paths = {role: reading[role] for role in COMPANIONS if isinstance(reading.get(role), str | os.PathLike)}
    files = {role: split_reference(reference) for role, reference in paths.items()}
    return {
        role: (names.absolute(path), name)
        for role, (path, name) in files.items()
        if all(file.is_file() for file in files_read(path))
    }


def _as_json(options: dict[str, Any]) -> dict[str, Any]:
    return json.loads(strict_json({name: _described(value) for name, value in options.items()}))


def _described(value: Any) -> Any:
    """An array by its checksum."""
    if hasattr(value, "tocsr"):
        return [_described(getattr(value.tocsr(), part)) for part in ("data", "indices", "indptr")]
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "checksum": hashlib.sha256(value.tobytes()).hexdigest()}
    return value
