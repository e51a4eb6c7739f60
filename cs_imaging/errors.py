"""How unusable input and a full disk are reported: one line that names the cause and the way out."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches

_WAYS_OUT = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.EDQUOT: "Free some of your quota, or write elsewhere.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or write elsewhere.",
}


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


def is_no_room(error: OSError) -> bool:
    return error.errno in _WAYS_OUT


def system_failure(error: OSError) -> str:
    """One line for a failure that is not the caller's fault."""
    cause = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"{cause} Any earlier output is intact. {_WAYS_OUT[error.errno or 0]}" if is_no_room(error) else cause


def reason_for(error: BaseException) -> str:
    """One line for any failure. One that we did not foresee is named by its type."""
    if isinstance(error, OSError) and error.strerror:
        return system_failure(error)
    return " ".join((str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split())
