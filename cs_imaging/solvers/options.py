"""A solver's options: declared once as dataclass fields, which drive checking, `--set` and `methods`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import Field, field
from numbers import Real
from typing import Any

import numpy as np

from cs_imaging.errors import InputError, unknown_name

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def option(
    default: Any,
    help: str,
    *,
    minimum: float | None = None,
    above: float | None = None,
    maximum: float | None = None,
    below: float | None = None,
    choices: Sequence[Any] | None = None,
) -> Any:
    """Declare an option. `minimum` and `maximum` are allowed values; `above` and `below` are not."""
    limits = {"at least": minimum, "above": above, "at most": maximum, "below": below}
    limits = {words: limit for words, limit in limits.items() if limit is not None}
    return field(default=default, metadata={"help": help, "limits": limits, "choices": choices})


def checked(spec: Field[Any], value: Any) -> Any:
    """The value in the option's declared type. Text, as the command gives it, is parsed."""
    annotation = spec.type.__name__ if isinstance(spec.type, type) else str(spec.type)
    kinds = {kind.strip() for kind in annotation.split("|")}
    choices = spec.metadata.get("choices")
    if isinstance(value, str) and "str" not in kinds:
        value = _parsed(value, kinds)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None and "None" in kinds:
        return None
    is_object = not isinstance(value, str) and bool(kinds - {"int", "float", "bool", "str", "None"})
    if choices is not None and not is_object and value not in choices:
        raise unknown_name(spec.name, value, map(str, choices))
    if isinstance(value, bool) and "bool" in kinds:
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and kinds & {"int", "float"}:
        return _checked_number(spec, float(value), whole="float" not in kinds)
    if isinstance(value, str) and "str" in kinds:
        return value
    if is_object:
        return value  # an array or an object, which the solver checks against the problem
    words = {"int": "a whole number", "float": "a number", "bool": "true or false", "str": "a name"}
    wanted = " or ".join(text for kind, text in words.items() if kind in kinds) or "an array, passed from Python"
    raise InputError(f"{spec.name} must be {wanted}, not {value!r}.")


def _parsed(text: str, kinds: set[str]) -> Any:
    word = text.strip().lower()
    if word in ("none", "auto") and "None" in kinds:
        return None
    if "bool" in kinds and word in _TRUTH:
        return _TRUTH[word]
    try:
        return float(word)
    except ValueError:
        return text


def _checked_number(spec: Field[Any], value: float, whole: bool) -> float:
    if not math.isfinite(value) or (whole and not value.is_integer()):
        raise InputError(f"{spec.name} must be a {'whole' if whole else 'finite'} number, not {value:g}.")
    for words, limit in spec.metadata.get("limits", {}).items():
        holds = {"at least": value >= limit, "above": value > limit, "at most": value <= limit, "below": value < limit}
        if not holds[words]:
            raise InputError(f"{spec.name} must be {words} {limit:g}, not {value:g}.")
    return int(value) if whole else value
