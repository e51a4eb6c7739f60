"""The input of a fit: which axis holds the echoes or inversions, and what their times are."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import Array, to_numpy
from cs_imaging.assembly.arrays import cartesian, image
from cs_imaging.assembly.options import Options
from cs_imaging.data import Image, Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.imaging.description import Input, load_any
from cs_imaging.imaging.mapping.signal_models import SignalModel
from cs_imaging.io import formats
from cs_imaging.io.references import choose, split_reference

# No sequence ends its series sooner, in ms, so smaller times are probably seconds.
_MIN_LAST_TIME = {"TE": 0.5, "TI": 50}
# The peak of an object's k-space has at least this many times the mean energy of the samples.
_MIN_PEAK = 5


def load_series(data: Any, model: SignalModel, times: ArrayLike | None, reading: Options) -> tuple[Scan | Image, Array]:
    """K-space or images, and the time in ms of each contrast. If there are frames too, each has those contrasts."""
    main, others = _arrays(data, reading)
    if times is None and (name := next((key for key in (model.timing, "times") if key in others), None)):
        remarks.note(f"Each {model.timing} was read from the array {name}, in ms.")
        times = others[name].read()
    no_times = InputError(f"the input gives no {model.timing} for each image. Give them in ms, as --times 10,20,30.")
    if main is not None and times is None and "sequence" not in reading:
        raise no_times  # before loading asks for the axes, which the times would settle
    if main is not None and times is not None and not (main.axes or reading.keys() & {"axes", "trajectory"}):
        reading = reading | _guessed_axes(main, len(_checked(times, model)), reading)
    series = _loaded(data, main, reading)
    if times is None:
        times = 1000 * np.array(series.protocol.inversion_times if model.timing == "TI" else series.protocol.echo_times)
        if len(times) < 2:
            raise no_times
    times = _checked(times, model)
    if isinstance(series, Scan):
        contrasts = series.contrasts
    else:
        contrasts = arrange(to_numpy(series.image), series.axes, IMAGE_AXES).shape[1]
    if len(times) not in (contrasts, contrasts / (series.frames or 1)):
        raise InputError(
            f"there are {len(times)} times, but the number of contrasts is {contrasts}. Give one {model.timing} for "
            "each with --times, or name the axes with --axes."
        )
    return series, times


def _arrays(data: Any, reading: Options) -> tuple[Stored | None, dict[str, Stored]]:
    """The input's array, if it is a plain one, and all the arrays of its file."""
    if isinstance(data, Input):
        return None, {}
    if not isinstance(data, str | os.PathLike):
        return in_memory(data, "the array"), {}
    path, name = split_reference(data)
    arrays: dict[str, Stored] = {}
    with remarks.collected(), suppress(InputError):  # Loading will say it again, and knows the other options.
        if isinstance(content := formats.read(path, reading)[1], dict):
            return choose(arrays := content, path, reading.get("variable", name), "source"), arrays
    return None, arrays


def _guessed_axes(array: Stored, count: int, reading: Options) -> Options:
    """The option `axes`, if the number of times settles it. Contrasts lie outermost, and a further axis holds coils."""
    sizes = [size for size in array.shape if size > 1]
    if count not in sizes or len(sizes) not in (3, 4):
        return {}
    is_first = sizes[0] == count or sizes[-1] != count
    names = {sizes.index(count) if is_first else len(sizes) - 1: "contrast"}
    *further, y, x = sorted(set(range(len(sizes))) - set(names), key=sizes.__getitem__)
    names |= dict(zip(sorted((y, x)), "yx", strict=True)) | dict.fromkeys(further, "coil")
    axes = tuple(names[axis] for axis in range(len(sizes)))
    if further and _holds_images(array, reading | {"axes": axes}):
        axes = tuple("slice" if name == "coil" else name for name in axes)
    elif axes[:2] == ("coil", "contrast"):  # More likely these are contrasts and coils, with a time left out.
        return {}
    listed = ", ".join(f"{name} ({size})" for name, size in zip(axes, sizes, strict=True))
    remarks.note(f"The axes were taken to be {listed}. If they are not, name them with --axes.")
    return {"axes": axes}


def _holds_images(array: Stored, reading: Options) -> bool:
    """`load` takes even, complex values for the k-space of a point. Here they are images: k-space has a peak."""
    if reading.keys() - {"axes", "variable"}:
        return False
    named = cartesian.likely_axes(array, reading.get("axes"))
    energy = named.energy()
    return cartesian.holds_image(named) or energy.max() < _MIN_PEAK * energy.sum() / (np.count_nonzero(energy) or 1)


def _loaded(data: Any, main: Stored | None, reading: Options) -> Scan | Image:
    with remarks.collected():  # What it says is in what it returns.
        axes = reading.get("axes", ())
        if main is not None and main.dtype.kind == "c" and "coil" not in axes and _holds_images(main, reading):
            return image.read(main, axes)
        series = load_any(data, **reading)
    if not isinstance(series, Scan | Image):
        raise InputError("these are a camera's measurements, which have no echoes. Give MRI k-space or images.")
    return series


def _checked(given: ArrayLike, model: SignalModel) -> Array:
    try:
        times = np.array(given.split(",") if isinstance(given, str) else given, float).ravel()
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError(
            f"the times cannot be {' '.join(str(given).split())}. Give numbers of ms, 0 or more, as --times 10,20,30."
        )
    if len(np.unique(times)) < model.unknowns:
        raise InputError(f"this fit needs at least {model.unknowns} different values of {model.timing}. Give more.")
    if times.max() < _MIN_LAST_TIME[model.timing]:
        remarks.warn(f"The last {model.timing} is only {times.max():g} ms. If the times are seconds, give them in ms.")
    return times
