"""The input of a fit: which axis holds the echoes or inversions, and what their times are."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.assembly.options import Options
from cs_imaging.data import Image, Scan
from cs_imaging.errors import InputError
from cs_imaging.imaging.description import load_any, output_shape
from cs_imaging.imaging.mapping.signal_models import SignalModel
from cs_imaging.io.loading import companion

# No sequence ends its series sooner, in ms, so smaller times are seconds.
_MIN_LAST_TIME = 0.5


def load_series(data: Any, model: SignalModel, times: ArrayLike | None, reading: Options) -> tuple[Scan | Image, Array]:
    """K-space or images, and the time in ms of each contrast. If there are frames too, each has those contrasts."""
    series = _loaded(data, reading)
    times = _checked(_stored_times(data, series, model) if times is None else times, model)
    axes, shape = _layout(series)
    contrasts = int(np.prod([size for name, size in zip(axes, shape, strict=True) if name in ("time", "contrast")]))
    if len(times) in (contrasts, contrasts / (series.frames or 1)):
        return series, times

    # The axes of a bare array were guessed from its shape. The number of times is better evidence.
    fitting = [name for name, size in zip(axes, shape, strict=True) if size == len(times) and name not in ("y", "x")]
    if len(fitting) == 1 and "axes" not in reading and series is not data:
        swap = {fitting[0]: "contrast", "contrast": fitting[0]}
        named = [swap.get(name, name) for name in axes]
        with suppress(InputError):
            series = _loaded(data, reading | {"axes": named})
            remarks.note(f"To match the times, the axes were taken to be {', '.join(named)}. If not, give --axes.")
            return series, times
    raise InputError(
        f"there are {len(times)} times, but the number of contrasts is {contrasts}. Give one {model.timing} for each "
        "with --times, or name the axes with --axes."
    )


def _loaded(data: Any, reading: Options) -> Scan | Image:
    with remarks.collected():  # What it says is in what it returns.
        series = load_any(data, **reading)
    if not isinstance(series, Scan | Image):
        raise InputError("these are a camera's measurements, which have no echoes. Give MRI k-space or images.")
    return series


def _layout(series: Scan | Image) -> tuple[tuple[str, ...], tuple[int, ...]]:
    if isinstance(series, Image):
        return series.axes, series.image.shape
    sizes = dict(zip(series.axes, output_shape(series), strict=True)) | {"coil": series.coils}
    return series.kspace_axes, tuple(sizes[name] for name in series.kspace_axes)


def _stored_times(data: Any, series: Scan | Image, model: SignalModel) -> Array:
    """Those of the header, or else of an array beside the data."""
    if len(times := series.protocol.inversion_times if model.timing == "TI" else series.protocol.echo_times) > 1:
        return 1000 * np.array(times)
    for name in (model.timing, model.timing.lower(), "times") if isinstance(data, str | os.PathLike) else ():
        with suppress(InputError):
            if (stored := companion(f"{os.fspath(data)}:{name}", "shots")).size == max(stored.shape):
                remarks.note(f"Each {model.timing} was read from the array {name}, in ms.")
                return stored.read()
    raise InputError(f"the input does not give a {model.timing} for each image. Give them in ms, as --times 10,20,30.")


def _checked(given: ArrayLike, model: SignalModel) -> Array:
    try:
        times = np.array(given.split(",") if isinstance(given, str) else given, float).ravel()
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if not (np.isfinite(times) & (times >= 0)).all():
        raise InputError(f"the times cannot be {given}. Give numbers of ms, 0 or more, as --times 10,20,30.")
    if len(np.unique(times)) < model.unknowns:
        raise InputError(f"this fit needs at least {model.unknowns} different values of {model.timing}. Give more.")
    if times.max() < _MIN_LAST_TIME * (100 if model.timing == "TI" else 1):
        remarks.warn(f"The last {model.timing} is only {times.max():g} ms. If the times are seconds, give them in ms.")
    return times
