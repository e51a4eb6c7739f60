"""Loading whatever the user has, and saying what it holds and what will be done with it."""

from __future__ import annotations

import itertools
import math
import os
from typing import Any

import numpy as np

from cs_imaging import io, remarks
from cs_imaging._arrays import Array, Shape
from cs_imaging._text import counted
from cs_imaging.assembly.arrays.meaning import HoldsImage
from cs_imaging.data import Image, Measurements, Protocol, Scan
from cs_imaging.data.raw import Readouts
from cs_imaging.errors import InputError, shape_text
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import correct
from cs_imaging.imaging.mri.denoising import coil_noise
from cs_imaging.imaging.simulation import is_fully_sampled
from cs_imaging.io import formats
from cs_imaging.io.references import as_path

Input = Scan | Measurements | Image

# Equispaced lines have more than this fraction of their gaps alike. Those next to the ACS may be narrower.
_MIN_EQUAL_STEPS = 0.7


def load_measured(data: Any, **reading: Any) -> Scan | Measurements:
    """A file or an array, read with the options of `load`. What is already loaded stays as it is."""
    if isinstance(data, str | os.PathLike):
        return io.load(data, **reading)
    if isinstance(data, Scan | Measurements):
        _refuse_options(reading)
        return data
    if "variable" in reading:
        raise InputError("variable names an array in a file. With an array, leave it out.")
    return io.from_array(data, **reading)


def load_any(data: Any, **reading: Any) -> Input:
    """The same, or else an image."""
    if isinstance(data, Image):
        _refuse_options(reading)
        return data
    try:
        return load_measured(data, **reading)
    except HoldsImage:
        return io.load_source(data, **reading)


def output_shape(data: Scan | Measurements) -> Shape:
    """The shape of the image that `reconstruct` will give."""
    if isinstance(data, Scan):
        lengths, grid = {"slice": len(data.slabs), "contrast": data.contrasts}, data.image_grid
    else:
        lengths, grid = dict(zip(("slice", "contrast"), data.stack_shape, strict=False)), data.grid
    if "time" in data.axes:
        frames = data.frames or lengths["contrast"]
        lengths |= {"time": frames, "contrast": lengths["contrast"] // frames}
    lengths |= dict(zip("xyz", reversed(grid), strict=False))
    return tuple(lengths.get(name, 1) for name in data.axes)


def describe_file(path: str, **reading: Any) -> dict[str, Any]:
    """As `describe`. Of a file that cannot be used with no options, what it stores, and its `obstacles`."""
    try:
        return describe(load_any(path, **reading))
    except InputError as error:
        if reading or not as_path(path).exists():
            raise
        match formats.read(as_path(path), {}):
            case _, Readouts(lines=lines) as raw:
                facts = {"kind": "raw data", "format": raw.format, "readouts": len(lines)}
                facts |= {name: int(lines[name].max(initial=0)) for name in ("coils", "samples")} | _protocol(
                    raw.protocol
                )
            case reader, dict() as arrays:
                listed = [
                    f"{name or 'unnamed'} ({shape_text(each.shape)} {each.dtype})" for name, each in arrays.items()
                ]
                facts = {"kind": "arrays", "format": reader.name, "arrays": listed}
            case _:
                raise
        return facts | {"obstacles": [str(error)], "plan": [], "notes": []}


def describe(data: Input) -> dict[str, Any]:
    """Facts, the `plan` in sentences, and the reader's `notes`. Of a scan, only the middle slice is read."""
    if isinstance(data, Image):
        facts, plan = _image(data)
    else:
        facts, plan = _scan(data) if isinstance(data, Scan) else _measurements(data)
        facts |= {"image_shape": output_shape(data), "image_axes": data.axes}
        plan.append(f"The image will be {shape_text(output_shape(data))} ({', '.join(data.axes)}).")
    if not isinstance(data, Measurements):
        facts |= _protocol(data.protocol)
    if data.geometry is not None:
        facts["voxel_mm"] = data.geometry.spacing.round(4).tolist()
        facts["patient_position_known"] = data.geometry.located
    return facts | {"plan": plan, "notes": list(data.notes)}


def _refuse_options(reading: dict[str, Any]) -> None:
    if reading:
        raise InputError(f"the data is already loaded, so {', '.join(reading)} comes too late. Pass it to load.")


def _protocol(protocol: Protocol) -> dict[str, Any]:
    """Whatever the file gives."""
    facts = {
        "echo_times_ms": [round(1000 * time, 6) for time in protocol.echo_times],
        "inversion_times_ms": [round(1000 * time, 6) for time in protocol.inversion_times],
        "repetition_time_ms": round(1000 * (protocol.repetition_time or 0), 6),
        "flip_angle_degrees": protocol.flip_angle,
        "field_strength_tesla": protocol.field_strength,
    }
    return {name: value for name, value in facts.items() if value}


def _mask_kind(mask: Array) -> str:
    """Of (contrast, *grid), in words. Lines are equispaced if the usual step between them is also the longest."""
    if is_fully_sampled(mask):
        return "full" if mask.all() else "full, with an empty margin"
    first = next(each for each in mask if each.any())
    inside = first[np.ix_(*(np.unique(indices) for indices in np.nonzero(first)))]
    steps = [np.diff(np.unique(indices)) for indices in np.nonzero(first)]
    longest = [int(each.max()) for each in steps if each.max(initial=1) > 1]
    if not is_fully_sampled(inside[None]) or not longest:
        kind = "points" if first.ndim == 2 else "points across the readout"
    elif all(np.mean(each[each > 1] == each.max()) > _MIN_EQUAL_STEPS for each in steps if each.max(initial=1) > 1):
        kind = f"equispaced lines, 1 in {shape_text(tuple(longest))}"
    else:
        kind = "irregular lines"
    return kind if (mask == first).all() else f"{kind}; it differs between contrasts"


def _acs_size(sampled: Array) -> Shape:
    """The box around the centre of k-space that is sampled throughout. Its sides move outwards in turn."""
    box = [slice(size // 2, size // 2 + 1) for size in sampled.shape]
    if not sampled[*box].all():
        return (0,) * sampled.ndim
    for _, axis, (down, up) in itertools.product(range(max(sampled.shape)), range(sampled.ndim), ((1, 0), (0, 1))):
        wider = slice(max(box[axis].start - down, 0), box[axis].stop + up)
        if wider != box[axis] and sampled[*box[:axis], wider, *box[axis + 1 :]].all():
            box[axis] = slice(wider.start, min(wider.stop, sampled.shape[axis]))
    return sampled[*box].shape


def _image(image: Image) -> tuple[dict[str, Any], list[str]]:
    real = not np.iscomplexobj(image.image)
    values = image.image if real else np.abs(image.image)
    facts = {
        "kind": "image",
        "shape": image.image.shape,
        "axes": image.axes,
        "real": real,
        "least": float(values.min()),
        "largest": float(values.max()),
    }
    return facts, ["There is nothing to reconstruct. It can be a source for simulate or compare, or a --truth."]


def _measurements(data: Measurements) -> tuple[dict[str, Any], list[str]]:
    channels, count = data.stack_shape[1], data.values.shape[1]
    facts = {
        "kind": "measurements",
        "sampling": data.kind,
        "contrasts": channels,
        "grid": data.grid,
        "samples": count,
        "ratio": data.values.size / math.prod(data.stack_shape),
        "noise": data.noise,
        "real": data.real,
    }
    return facts, [f"Recover the {channels} channels jointly." if channels > 1 else "Recover the one channel."]


def _scan(scan: Scan) -> tuple[dict[str, Any], list[str]]:
    slab = Acquisition.of(scan, len(scan.slabs) // 2)
    with remarks.collected() as said:
        mended = correct(slab)
    covariance = scan.noise_covariance
    noise = coil_noise(mended) if covariance is None else np.sqrt(np.diag(covariance).real)
    acs: Any = slab.mask.all(0) if slab.mask is not None else None
    acs = slab.calibration.any(0) if slab.calibration is not None else acs
    count = slab.samples.shape[-1] if slab.mask is None else round(np.count_nonzero(slab.mask) / scan.contrasts)
    facts = {
        "kind": "k-space",
        "format": scan.format,
        "cartesian": scan.cartesian,
        "slices": len(scan.slabs),
        "contrasts": scan.contrasts,
        "coils": scan.coils,
        "grid": scan.grid,
        "samples": count,
        "ratio": count / math.prod(scan.grid),
        "acceleration": math.prod(scan.grid) / count if count else None,
        "mask": "trajectory" if slab.mask is None else _mask_kind(slab.mask) if slab.mask.any() else "empty",
        "acs": None if acs is None else _acs_size(acs),
        "noise_scan": covariance is not None,
        "coil_noise": noise.tolist(),
        "corrections": said.notes,
        "warnings": [*scan.warnings, *said.warnings],
    }
    plan = []
    if scan.noise_covariance is not None and scan.coils > 1:
        plan.append("Whiten the coils' noise, from the noise scan.")
    if slab.maps is not None:
        plan.append("Use the coil maps that were given, normalised.")
    elif scan.coils > 1:
        source = "the data" if slab.calibration is None else "the separate calibration lines"
        plan.append(f"Estimate the maps of {scan.coils} coils from {source}.")
    parts = counted(len(scan.slabs), "volume" if len(scan.grid) == 3 else "slice")
    jointly = f", with the {scan.contrasts} contrasts jointly" if scan.contrasts > 1 else ""
    if slab.mask is not None and slab.mask.all():
        plan.append(f"Combine the coils of {parts}: every position is sampled, so nothing has to be recovered.")
    else:
        plan.append(f"Recover {parts}{jointly}{'' if scan.cartesian else ', through a non-uniform FFT'}.")
    if slab.mask is not None and is_fully_sampled(slab.mask):
        plan.append("Its samples have no gaps, so it can also be a source for simulate or compare, or a --truth.")
    if scan.contrasts > 1 and scan.coils > 1:
        plan.append("Sum the coils through their maps, which adds no noise floor, unless --combine rss is given.")
    if scan.interpolated:
        plan.append(f"Interpolate to {shape_text(scan.interpolated)}.")
    if scan.matrix and scan.matrix != (scan.interpolated or scan.grid):
        plan.append(f"Crop to {shape_text(scan.matrix)}.")
    return facts, plan
