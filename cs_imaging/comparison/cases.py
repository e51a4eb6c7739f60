"""The inputs of a comparison, each with its truth, other programs' images of it, and the options that read it."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cs_imaging._text import counted
from cs_imaging.batches import names
from cs_imaging.batches.request import companion_files
from cs_imaging.comparison.sweeps import is_mask, labelled_patterns
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError, shape_text
from cs_imaging.io.formats import files_read
from cs_imaging.io.references import split_reference
from cs_imaging.problem import Problem

# A list of these is several inputs. A list of arrays is one array, such as a scan's coils.
_WHOLE_INPUT = str | os.PathLike | Problem | Scan | Measurements | Image
# An array with more entries is named by its shape.
_LONGEST_LITERAL = 16


@dataclass(frozen=True, eq=False)
class Case:
    """One input. Its data, its truth and its `results` are each as the caller gave them: a file, or in memory.

    `options` are the keywords of `compare` that say how it is read, undersampled and transformed, as far as given.
    """

    name: str
    data: Any
    truth: Any
    results: dict[str, Any]
    options: dict[str, Any]

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.options[name] for name in names if name in self.options}

    @property
    def subject(self) -> str:
        """Inputs with one truth, such as several masks of one scan, have the same."""
        if isinstance(self.truth, str | os.PathLike):
            return os.path.realpath(self.truth)
        return self.name if self.truth is None else f"{id(self.truth)}"

    @property
    def files(self) -> list[str | os.PathLike[str]]:
        """Every file that is read, with its absolute path."""
        named = [self.data, self.truth, *self.results.values(), *self.given(companion_files(self.options)).values()]
        named += filter(is_mask, self.options.get("pattern", {}).values())
        return [_absolute(each) for each in named if isinstance(each, str | os.PathLike)]

    def from_anywhere(self) -> Case:
        """With absolute paths, for a worker in another folder."""
        results = {label: _absolute(image) for label, image in self.results.items()}
        options = self.options | {role: _absolute(self.options[role]) for role in companion_files(self.options)}
        if patterns := options.get("pattern"):
            options["pattern"] = {label: _absolute(each) if is_mask(each) else each for label, each in patterns.items()}
        return Case(self.name, _absolute(self.data), _absolute(self.truth), results, options)


def cases_of(data: Any, truth: Any, results: Mapping[str, Any], options: dict[str, Any]) -> list[Case]:
    """The arguments are those of `compare`."""
    if "pattern" in options:
        options = options | {"pattern": labelled_patterns(options["pattern"])}
    if isinstance(data, Mapping):
        inputs = {str(name): each for name, each in data.items()}
    elif isinstance(data, list | tuple) and all(isinstance(each, _WHOLE_INPUT) for each in data):
        inputs = _named(data)
    else:
        own = {label: _own(each, data) for label, each in results.items()}
        return [Case(_title(data), data, _own(truth, data), own, options)]
    if not inputs:
        raise InputError("there is no input to compare on. Give at least one.")
    truths = _one_each(truth, inputs, "--truth", shared=True)
    images = {label: _one_each(each, inputs, f"--result {label}", shared=False) for label, each in results.items()}
    return [
        Case(name, each, truths[index], {label: own[index] for label, own in images.items()}, options)
        for index, (name, each) in enumerate(inputs.items())
    ]


def _named(inputs: list[Any] | tuple[Any, ...]) -> dict[str, Any]:
    """A file by its name, or by its path if another has that name too. Anything else is numbered."""
    titles, named = Counter(map(_title, inputs)), {}
    for number, each in enumerate(inputs, 1):
        name = _title(each)
        if titles[name] > 1:
            name = os.fspath(each) if isinstance(each, str | os.PathLike) else f"{name} {number}"
        if name in named:
            raise InputError(f"{name} is given twice, and would count twice. Give each input once.")
        named[name] = each
    return named


def _one_each(given: Any, inputs: dict[str, Any], flag: str, shared: bool) -> list[Any]:
    """From a list in the inputs' order, a dictionary by their names, a folder of namesakes, or one for all."""
    if isinstance(given, Mapping):
        if missing := [name for name in inputs if name not in given]:
            raise InputError(f"{flag} has no entry for {missing[0]}. Give one for each input.")
        return [given[name] for name in inputs]
    if isinstance(given, list | tuple):
        if len(given) != len(inputs):
            raise InputError(
                f"{flag} is given {counted(len(given), 'time')} for {counted(len(inputs), 'input')}. "
                "Give one for each, in their order, or a folder of files that are named after them."
            )
        return list(given)
    found = [_own(given, each) for each in inputs.values()]
    lacking = [name for name, own in zip(inputs, found, strict=True) if own is given]
    if 0 < len(lacking) < len(inputs):
        raise InputError(f"{given} holds no file that is named after {lacking[0]}. Add it, or leave that input out.")
    if len(lacking) > 1 and not shared:
        return _one_each([given], inputs, flag, shared)
    if not lacking and len(set(found)) < len(found):
        raise InputError(f"two inputs have one name, so {given} cannot hold a file for each. Repeat {flag} instead.")
    return found


def _own(given: Any, data: Any) -> Any:
    """The input's namesake, if a folder that holds one is given. Another folder may be a DICOM series."""
    if not (isinstance(given, str | os.PathLike) and isinstance(data, str | os.PathLike) and os.path.isdir(given)):  # noqa: PTH112
        return given
    wanted = names.stem(Path(data).absolute().name)
    found = sorted({min(files_read(path)) for path in Path(given).iterdir() if names.stem(path.name) == wanted})
    if len(found) > 1:
        raise InputError(f"{given} holds both {found[0].name} and {found[1].name}. Keep one, or name the file.")
    return found[0] if found else given


def _absolute(reference: Any) -> Any:
    """A file or FILE:NAME with its whole path. Anything else stays as it is."""
    if not isinstance(reference, str | os.PathLike):
        return reference
    path, name = split_reference(reference)
    return f"{names.absolute(path)}:{name}" if name else names.absolute(path)


def source_text(value: Any) -> str:
    """A value as it would be typed, or a placeholder for data."""
    if isinstance(value, Problem | Scan | Measurements | Image):
        return f"<{type(value).__name__}>"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {source_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(source_text, value))}]"
    if callable(value) and not hasattr(value, "shape"):
        return getattr(value, "__name__", "<function>")
    if hasattr(value, "shape") and math.prod(value.shape) > _LONGEST_LITERAL:
        return f"<array of {shape_text(value.shape)}>"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _title(data: Any) -> str:
    return Path(data).absolute().name if isinstance(data, str | os.PathLike) else source_text(data).strip("<>")[:80]
