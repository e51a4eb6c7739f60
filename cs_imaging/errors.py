"""How unusable input is reported: one line that names the cause and the way out."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A wrong call or unusable input. The command prints it as one line and exits with status 2."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest of those."""
    names = list(valid)
    if not names:
        return InputError(f"unknown {kind} {name!r}: there are none to choose from. Leave it out.")
    nearest = get_close_matches(str(name).lower(), names, n=3, cutoff=0.5)
    hint = f"Did you mean {' or '.join(nearest)}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}. {hint}Choose from: {', '.join(names)}.")


def shape_text(shape: Iterable[int]) -> str:
    """A shape as messages show it.

    >>> shape_text((8, 230, 180))
    '8×230×180'
    """
    return "×".join(map(str, shape)) or "scalar"
