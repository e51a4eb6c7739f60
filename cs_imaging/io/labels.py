"""What is done with each flag and each field of a line's header. A format lists all of its own in these terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data.raw import LINE, Doubt, Role, When
from cs_imaging.errors import InputError

# A line with several roles takes the last of them here.
_PRECEDENCE = (
    Role.CALIBRATION,
    Role.IMAGE_AND_CALIBRATION,
    Role.OTHER,
    Role.NAVIGATOR,
    Role.PHASE_CORRECTION,
    Role.NOISE,
)


class Treatment(Enum):
    APPLIED = auto()
    HARMLESS = auto()
    WARNING = auto()
    REFUSED = auto()


@dataclass(frozen=True)
class Field:
    """One entry of a format's table.

    Attributes:
        reason: Why it is harmless, how it is applied, or what goes wrong and what to do.
        column: The column of the table of lines that takes its value.
        role: That of the lines which have this flag.
    """

    treatment: Treatment
    reason: str
    column: str | None = None
    role: Role | None = None
    when: When = When.SET


Fields = Mapping[str, Field]
# By their bits, counted from zero: the name in the specification, and the treatment.
Flags = Mapping[int, tuple[str, Field]]


def applied(reason: str, column: str | None = None) -> Field:
    return Field(Treatment.APPLIED, reason, column)


def as_role(role: Role, reason: str = "the line is not part of the image") -> Field:
    return Field(Treatment.APPLIED, reason, role=role)


def harmless(reason: str) -> Field:
    return Field(Treatment.HARMLESS, reason)


def warning(reason: str, when: When = When.SET, column: str | None = None) -> Field:
    return Field(Treatment.WARNING, reason, column, when=when)


def refused(reason: str) -> Field:
    return Field(Treatment.REFUSED, reason)


LEFT_OUT = as_role(Role.OTHER)
LOOP_MARK = harmless("it marks the start or end of a loop, which the counters tell too")
OWN_MEANING = warning(
    "they may belong to different images, which only the sequence's author knows. Export each image on its own",
    When.REPEATS,
)
SEGMENT = replace(
    OWN_MEANING, reason="segments should fill one k-space together. Export each image on its own", column="segment"
)


def tabulate(values: Mapping[str, Array], fields: Fields, flags: Flags, name: str) -> Array:
    """The table of lines. `values` has each field of their headers, and `flags`."""
    table = np.zeros(len(values["flags"]), LINE)
    for key, field in fields.items():
        if field.column:
            table[field.column] = values[key]
    present = _present(values["flags"], flags)
    for key, field, marked in present:
        if field.treatment is Treatment.REFUSED:
            raise InputError(f"{name} has lines with the flag {key}: {field.reason}.")
        if field.column:
            table[field.column] |= marked
    for role in _PRECEDENCE:
        for _, field, marked in present:
            if field.role is role:
                table["role"][marked] = role
    return table


def doubts(values: Mapping[str, Array], fields: Fields, flags: Flags) -> tuple[Doubt, ...]:
    """The flags and fields that are not applied, and that some line has."""
    found = [(f"The flag {key}", field, marked) for key, field, marked in _present(values["flags"], flags)]
    found += [(f"`{key}`", field, values[key]) for key, field in fields.items() if key in values]
    return tuple(
        Doubt(f"{label} {field.when.value}: {field.reason}.", field.when, column)
        for label, field, column in found
        if field.treatment is Treatment.WARNING and column.any()
    )


def _present(bits: Array, flags: Flags) -> list[tuple[str, Field, Array]]:
    """The flags that some line has, and the lines that have each."""
    bits = bits.astype(np.uint64)
    some = int(np.bitwise_or.reduce(bits))
    return [(key, field, bits & np.uint64(1 << bit) > 0) for bit, (key, field) in flags.items() if some >> bit & 1]
