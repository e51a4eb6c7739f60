"""Our own .npz of simulated measurements. docs/formats.md specifies it, and every version stays readable."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging._arrays import Array, Shape, as_floating, complex_type, require_finite
from cs_imaging.data import Geometry, LazySlabs, Measurements, Protocol, Scan, Slab
from cs_imaging.data.axes import IMAGE_AXES, SPACE
from cs_imaging.data.stored import Stored
from cs_imaging.errors import InputError
from cs_imaging.io import npz
from cs_imaging.limits import parsing, require_memory

VERSION = 2
_VERSION_KEY = "cs_imaging_format_version"
_NAME = "simulated measurements"
_MASKED_KINDS = ("fourier", "hadamard", "pixels")
_SEEDED_KINDS = ("gaussian", "blocks")
# Version 2 added these, and the axis `time`. A file without them is marked as version 1, so that any release opens it.
_KINDS_SINCE_2 = ("blocks", "convolution", "coded-aperture")
# A scan up to this size is read at once, so that any fault in it is found now.
_EAGER_BYTES = 2**24

Arrays = dict[str, Stored]
Header = dict[str, Any]


def write(path: Path, data: Measurements | Scan) -> None:
    header, arrays = _pack_scan(data) if isinstance(data, Scan) else _pack_measurements(data)
    header |= {"grid": data.grid, "axes": data.axes, "frames": data.frames, "time_step": data.time_step}
    version = 2 if header["kind"] in _KINDS_SINCE_2 or "time" in data.axes else 1
    if geometry := data.geometry:
        header["geometry"] = {"affine": geometry.affine, "located": geometry.located, "thickness": geometry.thickness}
    text = json.dumps(header, default=lambda value: value.tolist())

    def members() -> Iterator[tuple[str, Array]]:
        yield _VERSION_KEY, np.array(version, np.int64)
        yield "header", np.frombuffer(text.encode(), np.uint8)
        yield from ((name, values) for name, values in arrays if values is not None)

    npz.write_arrays(path, members())


def _pack_measurements(data: Measurements) -> tuple[Header, Iterator[tuple[str, Any]]]:
    if data.kind in ("matrix", "operator"):
        raise InputError(f"measurements by your own {data.kind} have no file format of ours. Keep the arrays instead.")
    header = {key: getattr(data, key) for key in ("kind", "seed", "noise", "real", "picture")}
    if data.seed is not None:
        header["stream_checksum"] = _stream_checksum(data.seed)
    arrays = {"values": data.values, "mask": None if data.mask is None else np.packbits(data.mask)}
    if data.kind == "convolution":
        arrays["kernel"] = data.sensing
    if data.kind == "coded-aperture":
        header["apertures"], arrays["apertures"] = data.sensing.shape[:3], np.packbits(data.sensing)
    return header, iter(arrays.items())


def _stream_checksum(seed: int) -> int:
    """NumPy promises never to change this stream, from which Gaussian matrices are drawn. This would show if it did."""
    return zlib.crc32(np.random.RandomState([seed, 0]).standard_normal(256).astype("<f4").tobytes())


def _pack_scan(scan: Scan) -> tuple[Header, Iterator[tuple[str, Any]]]:
    def arrays() -> Iterator[tuple[str, Any]]:
        yield "noise_covariance", scan.noise_covariance
        for index, slab in enumerate(scan.slabs):
            if slab.mask is None:
                yield f"{index}/values", slab.samples
            else:
                yield f"{index}/values", slab.samples.swapaxes(0, 1)[:, slab.mask]
                yield f"{index}/mask", np.packbits(slab.mask)
            yield from ((f"{index}/{name}", getattr(slab, name)) for name in ("trajectory", "calibration", "maps"))

    keys = ("contrasts", "coils", "cartesian", "interpolated", "matrix", "cfl_shape", "readout")
    header = {"kind": "kspace", "slices": len(scan.slabs), "protocol": asdict(scan.protocol)}
    return header | {key: getattr(scan, key) for key in keys}, arrays()


def read(path: Path) -> Measurements | Scan | None:
    arrays = npz.read(path)
    if _VERSION_KEY not in arrays:
        return None
    with parsing(path, _NAME):
        version = arrays[_VERSION_KEY].read().item()
        if version > VERSION:
            raise InputError(
                f"{path} has format version {version}, and this cs-imaging reads up to {VERSION}. Upgrade cs-imaging."
            )
        _require(version in range(1, VERSION + 1), "version")
        header = json.loads(arrays["header"].read().tobytes())
        return _scan(header, arrays, path) if header["kind"] == "kspace" else _measurements(header, arrays, path)


def _require(condition: object, field: str) -> None:
    if not condition:
        raise ValueError(f"its {field} is wrong")


def _sizes(sizes: Any, field: str) -> Shape:
    _require(isinstance(sizes, list) and all(type(size) is int and size > 0 for size in sizes), field)
    return tuple(sizes)


def _layout(header: Header, **counts: int) -> dict[str, Any]:
    """The fields that measurements and scans share. `counts` are the lengths of the axes other than space."""
    grid, axes = _sizes(header["grid"], "grid"), tuple(header["axes"])
    _require(len(grid) in (2, 3), "grid")
    frames, time_step = header.get("frames"), header.get("time_step")
    _require(frames is None or counts["contrast"] % _sizes([frames], "number of frames")[0] == 0, "number of frames")
    _require(time_step is None or 0 < time_step < math.inf, "time step")
    if "time" in axes:
        counts["contrast"] //= frames or 1
    needed = {name for name, size in (*counts.items(), *zip(SPACE[::-1], grid[::-1], strict=False)) if size > 1}
    _require(needed <= set(axes) <= {*IMAGE_AXES, "time"} and len(set(axes)) == len(axes), "list of axes")
    geometry = None
    if fields := header.get("geometry"):
        affine, thickness = np.array(fields["affine"], float), fields["thickness"]
        _require(affine.shape == (4, 4) and np.isfinite(affine).all(), "geometry")
        geometry = Geometry(affine, bool(fields["located"]), None if thickness is None else float(thickness))
    return {"grid": grid, "axes": axes, "geometry": geometry, "frames": frames, "time_step": time_step}


def _numbers(array: Stored, shape: tuple[int | None, ...]) -> Array:
    """The finite values of an array of this shape, in which None stands for any length."""
    fits = len(shape) == len(array.shape) and all(n in (m, None) for n, m in zip(shape, array.shape, strict=True))
    _require(fits, f"shape of {array.name}")
    values = as_floating(array.read())
    require_finite(values, array.name)
    return values


def _mask(bits: Stored, shape: Shape) -> Array:
    size = math.prod(shape)
    _require(bits.shape == ((size + 7) // 8,) and bits.dtype == np.uint8, "mask")
    require_memory(size, bits.name)
    return np.unpackbits(bits.read(), count=size).view(bool).reshape(shape)


def _measurements(header: Header, arrays: Arrays, path: Path) -> Measurements:
    kind, seed, noise = header["kind"], header["seed"], header["noise"]
    values = _numbers(arrays["values"], (None, None))
    apertures = _sizes(header["apertures"], "number of masks") if kind == "coded-aperture" else (len(values), 1, 1)
    layout = _layout(header, contrast=math.prod(apertures))
    grid = layout["grid"]
    _require(values.size, "number of values")
    require_memory(8 * math.prod(apertures) * math.prod(grid), f"the image of {path}")
    _require(noise is None or 0 <= noise < math.inf, "noise")
    mask = sensing = None
    if kind in _MASKED_KINDS:
        mask = _mask(arrays["mask"], (len(values), *grid))
        _require(all(np.count_nonzero(channel) == values.shape[1] for channel in mask), "number of values")
    elif kind == "convolution":
        sensing = _numbers(arrays["kernel"], (None, None))
        _require(sensing.size and values.shape[1] == math.prod(grid), "number of values")
    elif kind == "coded-aperture":
        sensing = _mask(arrays["apertures"], (*apertures, *grid))
        _require(len(apertures) == 3 and values.shape == (len(sensing), sensing[0, 0].size), "number of values")
    else:
        _require(kind in _SEEDED_KINDS, "kind")
        _require(type(seed) is int and 0 <= seed < 2**32, "seed")
        if header["stream_checksum"] != _stream_checksum(seed):
            raise InputError(
                f"this NumPy does not draw the Gaussian matrix that {path} was measured with. "
                "Simulate again, or use the NumPy that wrote it."
            )
    flags: dict[str, Any] = {"real": bool(header["real"]), "picture": bool(header["picture"])}
    return Measurements(values=values, kind=kind, mask=mask, seed=seed, sensing=sensing, noise=noise, **flags, **layout)


def _scan(header: Header, arrays: Arrays, path: Path) -> Scan:
    slices, contrasts, coils = _sizes([header[key] for key in ("slices", "contrasts", "coils")], "size")
    layout = _layout(header, slice=slices, contrast=contrasts)
    _require(slices <= len(arrays) and all(f"{index}/values" in arrays for index in range(slices)), "number of slices")
    sizes = {key: header[key] and _sizes(header[key], key) for key in ("interpolated", "matrix", "cfl_shape")}
    grid = layout["grid"]
    for size in (grid, sizes["interpolated"] or grid, sizes["matrix"] or grid):
        _require(len(size) == len(grid), "size")
        require_memory(8 * contrasts * math.prod(size), f"the image of {path}")
    cartesian = bool(header["cartesian"])
    slabs = LazySlabs(partial(_slab, path, arrays, (contrasts, coils, *grid), cartesian), slices)
    covariance, readout = arrays.get("noise_covariance"), header.get("readout", -1)
    _require(type(readout) is int and -len(grid) <= readout < 0, "readout axis")
    return Scan(
        slabs=tuple(slabs) if 8 * slices * contrasts * coils * math.prod(grid) <= _EAGER_BYTES else slabs,
        contrasts=contrasts,
        coils=coils,
        cartesian=cartesian,
        noise_covariance=_numbers(covariance, (coils, coils)) if covariance else None,
        readout=readout,
        protocol=Protocol.from_json(header["protocol"]) if "protocol" in header else Protocol(),
        format=_NAME,
        interpolated=sizes["interpolated"] or None,
        matrix=sizes["matrix"] or None,
        cfl_shape=sizes["cfl_shape"] or None,
        **layout,
    )


def _slab(path: Path, arrays: Arrays, full: Shape, cartesian: bool, index: int) -> Slab:
    contrasts, coils, *grid = full
    with parsing(path, _NAME):
        values = arrays[f"{index}/values"]
        dtype = complex_type(values.dtype)
        parts: dict[str, Any] = {
            name: _numbers(arrays[key], shape).astype(dtype, copy=False)
            for name, shape in (("calibration", (coils, *grid)), ("maps", (None, coils, *grid)))
            if (key := f"{index}/{name}") in arrays
        }
        if not cartesian:
            samples = _numbers(values, (contrasts, coils, None)).astype(dtype, copy=False)
            points = _numbers(arrays[f"{index}/trajectory"], (contrasts, samples.shape[2], len(grid)))
            return Slab(samples, trajectory=points, **parts)
        mask = _mask(arrays[f"{index}/mask"], (contrasts, *grid))
        require_memory(math.prod(full) * dtype.itemsize, f"one slice of {path}")
        samples = np.zeros(full, dtype)
        samples.swapaxes(0, 1)[:, mask] = _numbers(values, (coils, int(np.count_nonzero(mask))))
        return Slab(samples, mask, **parts)
