"""The input options, checked, and in one form however they were spelt."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

from cs_imaging._arrays import Shape
from cs_imaging.data import AXES
from cs_imaging.errors import InputError, unknown_name

Options = dict[str, Any]

# The options that any scan takes, whatever its format.
SCAN_OPTIONS = (
    "calibration",
    "spokes",
    "basis",
    "noise_scan",
    "shots",
    "field_map",
    "dwell",
    "corrections",
    "delay_correction",
)
# Those of them that are on unless they are turned off.
_SWITCHES = ("corrections", "delay_correction")
# Those that say how a raw file's lines lie, where its header does not.
RAW_OPTIONS = ("sequence", "trajectory", "units", "matrix", "fov")
# The keywords of `load`.
INPUT_OPTIONS = ("axes", "variable", "mask", "maps", "sensing", "shift", *RAW_OPTIONS, *SCAN_OPTIONS)
# No receiver samples more slowly than this, in seconds. A larger number is in other units.
_MAX_DWELL = 0.01
UNITS = {
    "cycles": "cycles per pixel (±0.5)",
    "radians": "radians per pixel (±π)",
    "pixels": "units of 1/FOV (±N/2)",
    "edge": "shares of its reach",
    "1/m": "cycles per metre",
    "rad/m": "radians per metre",
    "1/cm": "cycles per centimetre",
    "1/mm": "cycles per millimetre",
    "rad/mm": "radians per millimetre",
}


def checked(**options: Any) -> Options:
    """The options that were given."""
    given = {key: value for key, value in options.items() if value is not None}
    if unknown := [key for key in given if key not in INPUT_OPTIONS]:
        raise unknown_name("option", unknown[0], INPUT_OPTIONS)
    if "axes" in given:
        given["axes"] = _axes(given["axes"])
    if "matrix" in given:
        given["matrix"] = _size(given["matrix"])
    if "fov" in given:
        given["fov"] = _field_of_view(given["fov"])
    if "units" in given and str(given["units"]) not in UNITS:
        raise unknown_name("units", given["units"], UNITS)
    if "spokes" in given:
        if not re.fullmatch(r"[1-9][0-9]{0,8}", str(given["spokes"])):
            raise InputError(f"--spokes is the number of spokes in a frame, not {given['spokes']!r}. Give 1 or more.")
        given["spokes"] = int(given["spokes"])
    if "shift" in given:
        if not re.fullmatch(r"-?[0-9]{1,9}", str(given["shift"])):
            raise InputError(f"--shift is a number of pixels, not {given['shift']!r}. Give a whole number.")
        given["shift"] = int(given["shift"])
    if "dwell" in given:
        if not (isinstance(given["dwell"], Real) and 0 < float(given["dwell"]) < _MAX_DWELL):
            raise InputError(f"--dwell {given['dwell']} is no time between samples. Give it in seconds, such as 4e-6.")
        if "field_map" not in given:
            raise InputError("--dwell times the samples for a --field-map. Give that too, or leave it out.")
    for switch in _SWITCHES:
        if (is_on := given.pop(switch, True)) not in (True, False):
            raise InputError(f"{switch} cannot be {is_on!r}. Give True or False.")
        given |= {} if is_on else {switch: False}
    if "shots" in given and "corrections" in given:
        raise InputError("--shots is for the correction of motion, which --no-corrections turns off. Leave one out.")
    return given


def require_only(options: Mapping[str, Any], allowed: Iterable[str], what: str) -> None:
    """An option that would be ignored is refused."""
    if unused := [key for key in options if key not in set(allowed)]:
        flag = ("no-" if unused[0] in _SWITCHES else "") + unused[0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to {what}. Leave it out.")


def for_each_axis(sizes: tuple[Any, ...], rank: int) -> tuple[Any, ...]:
    """One size stands for all axes, and a volume of one plane is a plane.

    >>> for_each_axis((64,), 2), for_each_axis((1, 48, 64), 2)
    ((64, 64), (48, 64))
    """
    return sizes * rank if len(sizes) == 1 else sizes[1:] if sizes[:-2] == (1,) else sizes


def _axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    words = axes if isinstance(axes, list | tuple) else re.split(r"[,\s]+", str(axes).strip(", "))
    names = tuple(str(word).lower() for word in words)
    for name in names or ("",):
        if name not in AXES:
            raise unknown_name("axis in --axes:", name, AXES)
        if names.count(name) > 1:
            raise InputError(f"--axes {','.join(names)} names {name} twice. Give each axis its own name.")
    return names


def _words(sizes: Any) -> list[str]:
    text = "x".join(map(str, sizes)) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else str(sizes)
    return re.split(r"\s*[x×,]\s*", text.strip().lower())


def _size(matrix: str | int | Sequence[int]) -> Shape:
    words = _words(matrix)
    if len(words) > 3 or not all(re.fullmatch(r"[1-9][0-9]{0,8}", word) for word in words):
        raise InputError(
            f"--matrix {'x'.join(words)} is not a size. Write it as 256x256, or as 64x256x256 for a volume."
        )
    return tuple(map(int, words))


def _field_of_view(fov: str | float | Sequence[float]) -> tuple[float, ...]:
    """In millimetres. No scanner images less than one, so smaller values are metres."""
    words = [word.removesuffix("mm").strip() for word in _words(fov)]
    if len(words) > 3 or not all(re.fullmatch(r"[0-9]{0,6}\.?[0-9]+", word) and float(word) for word in words):
        raise InputError(f"--fov {'x'.join(words)} is not a field of view. Write it in millimetres, as 220 or 220x180.")
    lengths = tuple(map(float, words))
    return lengths if max(lengths) >= 1 else tuple(1000 * length for length in lengths)
