"""One image as a web page that works offline. The page holds the values themselves, and windows them as it draws."""

import base64
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging import __version__, remarks
from cs_imaging._arrays import Array, require_finite
from cs_imaging._display import white_level
from cs_imaging._pages import render
from cs_imaging.data import Image, arrange
from cs_imaging.errors import shape_text
from cs_imaging.io.viewing import is_colour, top_of_scale

# Bits for the image, and for its phase and error. The page takes the first pair with which the values fit _BYTES.
_BITS = ((16, 12), (12, 8), (10, 6), (8, 5))
# A page of this size can be mailed, and opens in a second or two.
_BYTES = 29_000_000
# Browsers hold no text of more than 2²⁹ characters, and some run out of memory well before.
_BYTES_THAT_OPEN = 2**28
# A stack of fewer slices than this shows nothing when it is cut across.
_FEWEST_SLICES_OF_A_VOLUME = 8
# The two ends of each of the patient's axes, in the order of RAS coordinates.
_ENDS = ("LR", "PA", "IS")


def write(path: Path, image: Image) -> None:
    values, colour = _stacked(image, image.image), is_colour(image)
    require_finite(values, "the image")
    quantities = _quantities(image, values)
    for bits, other_bits in _BITS:
        layers = [layer | {"bits": other_bits if index else bits} for index, (layer, _) in enumerate(quantities)]
        packed = [_packed(content, layer) for layer, (_, content) in zip(layers, quantities, strict=True)]
        if (size := sum(map(len, packed))) <= _BYTES:
            break
    if size > _BYTES_THAT_OPEN:
        remarks.warn(f"{path.name} has {size / 1e6:.0f} MB, which a browser may not open. Write .nii.gz instead.")
    axes = _axes(image, values.shape, colour)
    page = render(
        "viewer.html",
        title=path.stem,
        version=__version__,
        facts=_facts(image),
        notes=image.notes,
        warnings=image.warnings,
        axes=axes,
        layers=layers,
        packed=packed,
        is_colour=colour,
        is_volume=axes[-1]["has_slider"] or axes[-2]["has_slider"],
    )
    path.write_text(page, encoding="utf-8")


def _stacked(image: Image, values: Array) -> Array:
    """As (frame, contrast, slab, z, y, x). The slices of a 2-D scan take the place of z."""
    values = arrange(values, image.axes, ("time", "contrast", "slice", "z", "y", "x"), image.frames)
    return values.swapaxes(2, 3) if values.shape[3] == 1 else values


def _quantities(image: Image, values: Array) -> list[tuple[dict[str, Any], Array]]:
    """What can be shown: how each is stored and first windowed, and its values."""
    is_complex = np.iscomplexobj(values)
    shown = np.abs(values) if is_complex else values.astype(np.result_type(values.dtype, np.float32), copy=False)
    first = _layer(image.quantity or ("Magnitude" if is_complex else "Value"), shown, "gray", image.unit or "")
    if image.unit:
        first |= {"white": (top := top_of_scale(image)), "black": -top if first["black"] else 0}
    if image.picture:
        first |= {"black": 0, "white": np.iinfo(values.dtype).max if values.dtype.kind == "u" else 1}
    quantities = [(first, shown)]
    if is_complex:
        circle = {"low": -np.pi, "high": np.pi, "black": -np.pi, "white": np.pi}
        quantities.append((_layer("Phase", np.array([-1.0]), "twilight", "rad") | circle, np.angle(values)))
    if (error := getattr(image, "error", None)) is not None:
        quantities.append((_layer("Expected error", error, "inferno", first["unit"]), _stacked(image, error)))
    return quantities


def _layer(name: str, values: Array, colour_map: str, unit: str) -> dict[str, Any]:
    """A code c stands for low + (high − low)·(c / largest code)^power.

    The power is 2 for values that have no sign, so that a few bright voxels leave enough codes for the dark ones.
    """
    from matplotlib import colormaps

    low, white = min(float(values.min()), 0.0), white_level(values)
    high = float(values.max()) if values.max() > low else low + 1
    black = -white if low < -white / 4 else 0.0
    palette = np.rint(255 * colormaps[colour_map](np.arange(256))[:, :3]).astype(int).ravel().tolist()
    scale = {"low": low, "high": high, "power": 1 if low else 2, "black": black, "white": white}
    return {"name": name, "unit": unit, "palette": palette, **scale}


def _packed(values: Array, layer: dict[str, Any]) -> str:
    """Each code's difference from the one before, plus 128: all low bytes and then all high bytes, deflated.

    Neighbours are alike, so the high bytes are nearly all zero, and the low bytes take few values.
    """
    largest = 2 ** layer["bits"] - 1
    fractions = ((values.ravel() - layer["low"]) / (layer["high"] - layer["low"])).clip(0, 1)
    codes = np.rint(largest * fractions ** (1 / layer["power"])).astype(np.uint16)
    steps = (np.diff(codes, prepend=np.uint16(0)) + 128) & largest
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = deflater.compress(steps.astype("<u2").view(np.uint8).reshape(-1, 2).T.tobytes()) + deflater.flush()
    return base64.b64encode(deflated).decode()


def _axes(image: Image, shape: tuple[int, ...], colour: bool) -> list[dict[str, Any]]:
    """For each axis of `_stacked`: its name and length, each position's time, its spacing, and where its ends point."""
    protocol, geometry = image.protocol, image.geometry
    contrast, times = "channel" if image.picture else "echo", [f", TE {1e3 * t:g} ms" for t in protocol.echo_times]
    if len(protocol.inversion_times) == shape[1]:
        contrast, times = "inversion", [f", TI {1e3 * t:g} ms" for t in protocol.inversion_times]
    has_z = "z" in image.axes and image.image.shape[image.axes.index("z")] > 1
    names = ("frame", contrast, "slab", "z" if has_z else "slice", "y", "x")
    axes: list[dict[str, Any]] = [
        {"name": name, "length": length, "has_slider": length > 1, "marks": [], "spacing": 1, "ends": ["", ""]}
        for name, length in zip(names, shape, strict=True)
    ]
    axes[0]["marks"] = [f", {frame * image.time_step:.3g} s" for frame in range(shape[0])] if image.time_step else []
    axes[1] |= {"marks": times if len(times) == shape[1] else [], "has_slider": shape[1] > 1 and not colour}
    for axis in axes[-2:]:  # Only a volume is cut along y and x.
        axis["has_slider"] &= shape[3] >= (2 if has_z else _FEWEST_SLICES_OF_A_VOLUME)
    if geometry is not None:
        for axis, step in zip(axes[:2:-1], geometry.affine[:3, :3].T, strict=True):
            nearest = np.abs(step).argmax()
            axis["spacing"] = float(np.linalg.norm(step))
            if geometry.located:
                axis["ends"] = list(_ENDS[nearest][:: 1 if step[nearest] > 0 else -1])
    return axes


def _facts(image: Image) -> list[str]:
    facts = [f"{shape_text(image.image.shape)} ({', '.join(image.axes)})"]
    if image.geometry is not None and image.geometry.located:
        facts.append("voxels of " + "×".join(f"{size:.3g}" for size in image.geometry.spacing) + " mm")
    if method := getattr(image, "method", None):
        facts.append(f"by {method}")
    if expected_psnr := getattr(image, "expected_psnr", None):
        facts.append(f"expected PSNR {expected_psnr:.1f} dB")
    return facts
