"""ISMRMRD's images, as a source or a truth."""

import numpy as np

from cs_imaging._arrays import Array, floating_type, require_finite
from cs_imaging.data import Image, timing
from cs_imaging.data.geometry import locate, spatial_order
from cs_imaging.data.raw import LINE, ranks
from cs_imaging.errors import InputError

_PHASE, _REAL, _IMAGINARY, _RGB = 2, 3, 4, 6  # Values of `image_type`.
_NAVIGATOR = 1  # Of `flags`.


def to_image(heads: Array, values: Array, name: str) -> Image:
    """One series, from a header for each of the `values`, which are (image, channel, z, y, x)."""
    notes = []
    for kind in ("navigator", "phase"):
        marked = heads["image_type"] == _PHASE if kind == "phase" else heads["flags"] % 2 == _NAVIGATOR
        if marked.any() and not marked.all():
            heads, values = heads[~marked], values[~marked]
            notes.append(f"The {kind} images were left out.")
    values = values.astype(floating_type(np.result_type(values.dtype, np.float32)), copy=False)
    require_finite(values, name)
    if {_REAL, _IMAGINARY} <= set(heads["image_type"].tolist()):
        notes.append("The real and the imaginary images are contrasts of their own.")
    if values.shape[1] > 1 and heads["image_type"][0] != _RGB:
        notes.append(f"The {values.shape[1]} channels were combined by their root sum of squares.")
        values = np.hypot.reduce(np.abs(values), axis=1, keepdims=True)

    # Writers often leave `slice` at zero, and tell slices apart by their position alone.
    slices = ranks(heads["slice"], *np.round(heads["position"].astype(float), 2).T)
    counts = np.bincount(slices)
    if np.ptp(counts):
        raise InputError(f"{name} has more images of some slices than of others. Export the whole series again.")
    keys = [heads[counter] for counter in ("image_type", "average", "contrast", "set", "phase", "repetition")]
    chosen = np.lexsort([*keys, slices]).reshape(len(counts), -1)
    firsts = np.zeros(len(chosen), LINE)
    firsts["position"] = heads["position"][chosen[:, 0]]
    firsts["directions"] = np.stack([heads[key][chosen[:, 0]] for key in ("read_dir", "phase_dir", "slice_dir")], 1)
    order, size = spatial_order(firsts), values.shape[:1:-1]
    view = np.nan_to_num(heads["field_of_view"][0], posinf=0).clip(0)
    geometry = locate(firsts[order], size, view / np.array(size))

    values = values[chosen[order]].reshape(len(chosen), -1, *values.shape[2:])
    sizes = dict(zip(("slice", "contrast", "z", "y", "x"), values.shape, strict=True))
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis in ("y", "x")}
    frames, time_step = _timing(heads[chosen[0]])
    return Image(
        image=values.reshape(list(sizes.values())),
        axes=tuple(sizes),
        geometry=geometry,
        frames=frames,
        time_step=time_step,
        notes=tuple(notes),
    )


def _timing(heads: Array) -> tuple[int | None, float | None]:
    """The frames among the ordered images of one slice, and the seconds between them."""
    lines = np.zeros(len(heads), LINE)
    lines["repetition"], lines["phase"], lines["echo"] = heads["repetition"], heads["phase"], range(len(heads))
    lines["stamp"], lines["since_trigger"] = heads["acquisition_time_stamp"], heads["physiology_time_stamp"][:, 0]
    if not (frames := timing.count_frames(lines)):
        return None, None
    lines["echo"] %= len(lines) // frames
    return frames, timing.time_step(lines)
