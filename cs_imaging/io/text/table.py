"""A table of numbers, and which of its columns the user means."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.stored import InMemory, Stored, in_memory
from cs_imaging.errors import InputError, unknown_name

# Headers that say what their columns are. A unit may follow the name.
_PARTS = ("re(al)?", "im(ag(inary)?)?")
_COORDINATES = ("k_?x", "k_?y", "k_?z")
_COLOURS = ("r(ed)?", "g(reen)?", "b(lue)?")
# Measurements do not rise all the way through this many rows by chance: a column that does is a clock.
_RISING_ROWS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(InMemory):
    """The numbers of a text file, as (row, column).

    Attributes:
        columns: The header's name for each, if there is a header.
        places: Where each stands in the file, counting from 1.
    """

    columns: tuple[str, ...]
    places: tuple[int, ...]

    def has(self, names: str) -> bool:
        return all(self._find(name) is not None for name in self._split(names))

    def select(self, names: str | None, role: str) -> Stored:
        """The columns of these names or numbers, with commas between them. By default, those that suit the role."""
        chosen = self._likely(role) if names is None else [self._require(name) for name in self._split(names)]
        values = self.array[:, chosen]
        if len(chosen) == 2 and (parts := self._named(_PARTS, chosen))[1:]:
            values = self.array[:, parts[:1]] + 1j * self.array[:, parts[1:]]
        elif np.iscomplexobj(values) and not values.imag.any():
            values = values.real
        return in_memory(values[:, 0] if len(values.T) == 1 else values, self.name)

    def _likely(self, role: str) -> list[int]:
        chosen = list(range(self.shape[1]))
        if len(chosen) > 1 and self._is_counter(self.array[:, 0], role):
            chosen.pop(0)
        if role == "measurements":
            chosen = [at for at in chosen if not _rises(self.array[:, at])] or chosen
        if role == "trajectory" and len(coordinates := self._named(_COORDINATES, chosen)) > 1:
            chosen = sorted(coordinates)
        elif role != "trajectory" and len(parts := self._named(_PARTS, chosen)) == 2:
            chosen = parts
        elif role == "measurements" and len(colours := self._named(_COLOURS, chosen)) == 3:
            chosen = colours
        elif role == "measurements" and len(chosen) > 1 and self.columns and len(self.array) > len(chosen):
            raise InputError(
                f"{self.name} has {len(chosen)} columns that could be the measurements: {self._listed(chosen)}. "
                "Choose one with --variable, or several channels with commas between them."
            )
        if left_out := [at for at in range(self.shape[1]) if at not in chosen]:
            remarks.note(f"Of {self.name}, column {self._listed(left_out)} was left out.")
        return chosen

    def _is_counter(self, column: Array, role: str) -> bool:
        """Whether it numbers the rows. Among the curves of a basis, only a blank header tells that from a ramp."""
        counts = len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())
        return counts and (role != "basis" or self.columns[:1] == ("",))

    def _named(self, patterns: tuple[str, ...], among: list[int]) -> list[int]:
        """The columns that the patterns name, in their order. None, if a name stands twice."""
        found = [
            [at for at in among if self.columns and re.match(rf"{pattern}(\W|$)", self.columns[at], re.IGNORECASE)]
            for pattern in patterns
        ]
        return [] if max(map(len, found)) > 1 else [at for places in found for at in places]

    def _split(self, names: str) -> list[str]:
        return [names] if self._find(names) is not None else names.split(",")

    def _find(self, name: str) -> int | None:
        for spelt in (str.strip, lambda text: " ".join(text.casefold().split())):
            matches = [at for at, column in enumerate(self.columns) if spelt(column) == spelt(name)]
            if len(matches) > 1:
                raise InputError(f"{self.name} has several columns named {name!r}. Give the number of one instead.")
            if matches:
                return matches[0]
        return next((at for at, place in enumerate(self.places) if str(place) == name.strip()), None)

    def _require(self, name: str) -> int:
        if (found := self._find(name)) is None:
            raise unknown_name(f"column of numbers in {self.name}:", name, map(self._label, range(self.shape[1])))
        return found

    def _label(self, at: int) -> str:
        return (self.columns and self.columns[at]) or str(self.places[at])

    def _listed(self, chosen: list[int]) -> str:
        return ", ".join(map(self._label, chosen[:12]))


def _rises(column: Array) -> bool:
    return len(column) >= _RISING_ROWS and not column.imag.any() and bool((np.diff(column.real) > 0).all())
