"""Text and JSON that stay harmless and well formed, whatever a file's name or header holds."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

from cs_imaging.errors import shape_text


def printable(text: object) -> str:
    r"""One line, with control characters and undecodable bytes spelt out.

    >>> print(printable("tête\n\x1b[2J.npy"))
    tête\n\x1b[2J.npy
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(text))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "coil"), counted(8, "coil")
    ('1 coil', '8 coils')
    """
    return f"{count} {noun}{'' if count == 1 else 's'}"


def options_text(options: Mapping[str, Any]) -> str:
    """
    >>> options_text({"weight": 1 / 3, "debias": False})
    'weight=0.3333, debias=False'
    """
    plain = _plain(options).items()
    return ", ".join(f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}" for name, value in plain)


def strict_json(document: Any) -> str:
    """JSON that any parser takes. It has no word for NaN or infinity, so they become null.

    >>> strict_json(math.inf)
    'null'
    """
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist()) if value.ndim == 0 else f"array of {shape_text(value.shape)}"
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if value is None or isinstance(value, str | int) else repr(value)
