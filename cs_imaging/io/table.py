"""What the columns of a table mean: by their names, and else by their values."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.stored import InMemory, Stored, in_memory
from cs_imaging.errors import InputError, unknown_name

# Names that say what a column is. A unit may follow each.
_TIME = r"(elapsed |real |sample )?(time ?(stamp)?|zeit|temps)( \w+)?|t( [mμun]?s)?|sec(onds)?"
_WORD = r"(\w+ )?({})( .*)?"  # with other words around it
_PARTS = (_WORD.format("re|real"), _WORD.format("im|imag|imaginary"))
_POLAR = (_WORD.format("mag|magnitude|abs|amp|amplitude|modulus|betrag"), _WORD.format("phase|angle|arg|phi"))
_COMPLEX = (_PARTS, _POLAR)
_COORDINATES = [
    tuple(_WORD.format(prefix + axis) for axis in axes) for prefix in ("k ?", "") for axes in ("xyz", "xy", "xz", "yz")
]
# The sets of names that are looked for in each role, in turn. Other roles take complex numbers.
_ROLES = {
    "trajectory": (*_COORDINATES, *_COMPLEX),
    "measurements": (*_COMPLEX, ("r(ed)?", "g(reen)?", "b(lue)?")),
}
# Measurements do not rise all the way through this number of rows by chance: a column that does is a clock.
_RISING_ROWS = 12
# A wide table of at most this number of labelled rows has a quantity in each row. A longer one is a matrix.
MOST_NAMED_ROWS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(InMemory):
    """The numbers of a text file, as (row, column).

    Attributes:
        names: For each column, its names in the header's rows, and last its place in the file, counting from 1.
        alone: The file has one column, and no other of text or of empty cells.
    """

    names: list[list[str]]
    alone: bool

    @classmethod
    def of(cls, name: str, values: Array, numeric: bytes, headers: list[list[str]], labels: list[str]) -> Self:
        """`numeric` flags the file's columns of numbers. `labels` is its first column, if that is text."""
        places = list(compress(range(len(numeric)), numeric))
        names = [[*filter(None, (row[at].strip() for row in headers)), str(at + 1)] for at in places]
        if any(labels) and len(values) <= min(MOST_NAMED_ROWS, len(places)) and not names[0][0][0].isalpha():
            values, names = values.T, [[label.strip(), str(at)] for at, label in enumerate(labels, 1)]
        alone = len(numeric) == 1
        return cls(name=name, shape=values.shape, dtype=values.dtype, array=values, names=names, alone=alone)

    def has(self, names: str) -> bool:
        return all(map(self._find, [names] if self._find(names) else names.split(",")))

    def select(self, names: str | None, role: str) -> Stored:
        """The columns of these names or numbers, with commas between them. By default, those that suit the role."""
        given = list(range(self.shape[1])) if names is None else self._require(names)
        known = {meaning: found for meaning in _ROLES.get(role, _COMPLEX) if (found := self._named(meaning, given))}
        meaning, chosen = next(iter(known.items()), ((), given))
        if names is None:
            chosen = chosen if meaning else self._unnamed(role)
            if left_out := [at for at in given if at not in chosen]:
                remarks.note(f"Of {self.name}, column {self._listed(left_out)} was left out.")
        values = self.array[:, chosen]
        if meaning in _COMPLEX:
            values = (values @ [1, 1j] if meaning == _PARTS else self._from_polar(*chosen))[:, None]
        elif np.iscomplexobj(values) and not values.imag.any():
            values = values.real
        return in_memory(values[:, 0] if values.shape[1] == 1 else values, self.name)

    def _unnamed(self, role: str) -> list[int]:
        """Where no names tell: all columns but times, and but a first that counts the rows."""
        chosen = [at for at in range(self.shape[1]) if not self._is_named(at, _TIME)]
        steps = np.diff(self.array.real, axis=0)
        counts = len(steps) > 1 and self.array[0, 0] in (0, 1) and (steps[:, 0] == 1).all()
        may_be_ramp = role == "basis" and len(self.names[0]) == len(self.names[-1])  # Only a blank name tells.
        if counts and not may_be_ramp and self.shape[1] > 1:
            chosen = [at for at in chosen if at]
        if role == "measurements" and len(self.array) >= _RISING_ROWS and not self.alone:
            chosen = [at for at in chosen if not (steps[:, at] > 0).all()]
        if not chosen:
            raise InputError(
                f"the only numbers in {self.name} are times or counts. "
                "Export the table again with its readings as plain numbers, or name their column with --variable."
            )
        if role == "measurements" and 1 < len(chosen) < len(self.array) and self.names[chosen[0]][1:]:
            raise InputError(
                f"{self.name} has {len(chosen)} columns that could be the measurements: {self._listed(chosen)}. "
                "Choose one with --variable, or several channels with commas between them."
            )
        return chosen

    def _from_polar(self, magnitude_at: int, phase_at: int) -> Array:
        magnitude, phase = self.array[:, [magnitude_at, phase_at]].real.T
        magnitude_unit, phase_unit = (" ".join(self.names[at]).lower() for at in (magnitude_at, phase_at))
        if re.search("deg|grad|[°\ufffd]", phase_unit):
            phase = np.radians(phase)
        elif "rad" not in phase_unit and np.abs(phase).max() > 2 * np.pi + 0.01:
            raise InputError(f"the phase in {self.name} passes 2π. Head its column 'phase (deg)' or 'phase (rad)'.")
        return (10 ** (magnitude / 20) if "db" in magnitude_unit else magnitude) * np.exp(1j * phase)

    def _is_named(self, at: int, pattern: str) -> bool:
        return any(re.fullmatch(rf"({pattern}) ?([(\[/,].*)?", _folded(name)) for name in self.names[at])

    def _named(self, patterns: tuple[str, ...], among: list[int]) -> list[int]:
        """The column of each pattern, if each names exactly one."""
        found = [[at for at in among if self._is_named(at, pattern)] for pattern in patterns]
        return [places[0] for places in found] if all(len(places) == 1 for places in found) else []

    def _find(self, name: str) -> list[int]:
        """By the exact name, or else in any case and with any unit."""
        pattern = re.sub(r"[^\0-\x7f]", "[\\g<0>\ufffd]", re.escape(_folded(name)))  # U+FFFD was not decoded.
        exact = [at for at, names in enumerate(self.names) if name.strip() in names[:-1]]
        return exact or [at for at in range(self.shape[1]) if self._is_named(at, pattern)]

    def _require(self, names: str) -> list[int]:
        found = [(name, self._find(name)) for name in ([names] if self._find(names) else names.split(","))]
        for name, places in found:
            if not places:
                raise unknown_name(f"column of numbers in {self.name}:", name, (each[0] for each in self.names))
            if places[1:]:
                raise InputError(f"{self.name} has several columns named {name!r}. Give the number of one instead.")
        return [places[0] for _, places in found]

    def _listed(self, chosen: list[int]) -> str:
        return ", ".join(" ".join(self.names[at][:-1] or self.names[at]) for at in chosen[:12])


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).lower().replace("_", " ").split())
