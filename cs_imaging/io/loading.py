"""From a file or an array, and the user's options, to a scan, measurements or an image."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from numpy.typing import ArrayLike

from cs_imaging import remarks
from cs_imaging.assembly.arrays.meaning import not_kspace
from cs_imaging.assembly.contents import Assembled, assemble
from cs_imaging.assembly.options import INPUT_OPTIONS, Options, checked
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.data.sequence import PulseSequence
from cs_imaging.data.stored import Stored, in_memory
from cs_imaging.errors import InputError
from cs_imaging.io import formats, patterns, pulseq
from cs_imaging.io.atomic import PathLike
from cs_imaging.io.references import COMPANIONS, as_path, choose, holds, split_reference
from cs_imaging.operators import Operator

Companion = PathLike | ArrayLike | Operator | None
Loaded = TypeVar("Loaded", bound=Scan | Measurements | Image)
Arguments = ParamSpec("Arguments")


def _with_remarks(read: Callable[Arguments, Loaded]) -> Callable[Arguments, Loaded]:
    """What the readers say goes into the result, and their warnings to the caller too."""

    @functools.wraps(read)
    def remarked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Loaded:
        with remarks.collected() as said:
            loaded = read(*arguments, **options)
        remarks.warn(*said.warnings)
        return replace(loaded, notes=(*loaded.notes, *said.notes), warnings=[*loaded.warnings, *said.warnings])

    return remarked


@_with_remarks
def load(
    path: PathLike,
    *,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    mask: Companion = None,
    maps: Companion = None,
    sequence: PathLike | None = None,
    trajectory: Companion = None,
    units: str | None = None,
    matrix: str | int | Sequence[int] | None = None,
    fov: str | float | Sequence[float] | None = None,
    sensing: Companion = None,
    shift: int | None = None,
    calibration: Companion = None,
    spokes: int | None = None,
    basis: Companion = None,
    noise_scan: Companion = None,
    shots: Companion = None,
    field_map: Companion = None,
    dwell: float | None = None,
    corrections: bool = True,
    delay_correction: bool = True,
) -> Scan | Measurements:
    """Open k-space or other measurements. Large files are read a slice at a time, later.

    An option that takes an array, such as `mask`, also takes a file, `FILE:NAME` for one of a file's arrays, or the
    name of another array in the input. What was assumed is in the result's `notes`.

    Args:
        path: A file in any known format, whatever its suffix.
        axes: The array's axes, such as "coil,y,x", from `slice`, `time`, `contrast`, `coil`, `z`, `y` and `x`.
        variable: The array to read, in a file that holds several, or the column of a text table.
        mask: What was sampled. Default: whatever is not zero. With a picture, the pixels that were measured.
        maps: Coil maps. Default: they are estimated from the data.
        sequence: A Pulseq file (.seq). It gives the trajectory, the times, the echoes and the field of view.
        trajectory: Where non-Cartesian samples lie. For a raw file it is (kx, ky[, kz]), with kx along the readout.
        units: The trajectory's: `cycles` (±0.5), `radians` (±π), `pixels` (±N/2), `edge` (its farthest point is the
            edge of k-space), or with `fov`: `1/m`, `rad/m`, `1/cm`, `1/mm`, `rad/mm`. Default: from its reach.
        matrix: The size of the image, such as "256x256", if the file does not say.
        fov: The field of view in millimetres, such as 220 or "220x180", for samples on a trajectory.
        sensing: The user's own matrix, dense or sparse, with a row for each measurement; a stack or a folder of
            patterns; a snapshot's masks; or any `Operator`. With it, `axes` names the image's axes.
        shift: With a coded aperture's mask for `sensing`, how many pixels each band lies to the right of the last.
        calibration: The k-space of a separate calibration scan, from which the coil maps are estimated.
        spokes: Cut a continuous radial or spiral scan into frames of this many spokes, along a new axis `time`.
        basis: (contrast, k). The series lies in the span of its columns.
        noise_scan: Samples of noise alone, (coil, sample), with which the coils are whitened.
        shots: A whole number for each phase-encoding line. Lines with one number share a pose, and motion between the
            shots is corrected. A raw file says it itself.
        field_map: The off-resonance f in Hz, on the image's grid. A sample at time t carries exp(−2πi·f·t).
        dwell: With a field map, the seconds between a readout's samples if the file does not say. Its first is at 0.
        corrections: Mend bad coils, interference, clipping, motion and the like. False takes the samples as they are.
        delay_correction: Estimate the gradient delays of a radial scan from its spokes, and correct them.
    """
    options = _options(locals())
    loaded = _open(path, options, "measurements" if sensing is not None else "kspace")
    if isinstance(loaded, Image):
        raise not_kspace(os.fspath(path))
    return loaded


@_with_remarks
def load_source(path: PathLike | ArrayLike, **options: Any) -> Image | Scan:
    """An image or k-space, in a file or an array, as a source or as a truth. The options are those of `load`."""
    if isinstance(path, str | os.PathLike):
        loaded = _open(path, checked(**options), "source")
    else:
        stored, path = in_memory(path, "the array"), "the array"
        loaded = assemble(stored, _Arrays().resolve(checked(**options)), path, as_source=True)
    if isinstance(loaded, Measurements):
        raise InputError(f"{path} holds measurements, not an image or k-space. Use 'reconstruct' on it.")
    return loaded


@_with_remarks
def from_array(
    array: ArrayLike,
    *,
    axes: str | Sequence[str] | None = None,
    mask: Companion = None,
    maps: Companion = None,
    sequence: PathLike | None = None,
    trajectory: Companion = None,
    units: str | None = None,
    matrix: str | int | Sequence[int] | None = None,
    fov: str | float | Sequence[float] | None = None,
    sensing: Companion = None,
    shift: int | None = None,
    calibration: Companion = None,
    spokes: int | None = None,
    basis: Companion = None,
    noise_scan: Companion = None,
    shots: Companion = None,
    field_map: Companion = None,
    dwell: float | None = None,
    corrections: bool = True,
    delay_correction: bool = True,
) -> Scan | Measurements:
    """`load` for an array in memory, which is never changed. The options are those of `load`."""
    options = _options(locals())
    loaded = assemble(in_memory(array, "the array"), _Arrays().resolve(options), "the array")
    assert not isinstance(loaded, Image)
    return loaded


def companion(value: Companion, role: str) -> Stored:
    """The array that an option such as `mask` names."""
    return _Arrays().resolve({role: value})[role]


def _options(arguments: dict[str, Any]) -> Options:
    return checked(**{name: value for name, value in arguments.items() if name in INPUT_OPTIONS})


def _open(reference: PathLike, options: Options, role: str) -> Assembled:
    path, name = split_reference(reference)
    if name is not None:
        options = {"variable": name} | options
    reader, content = formats.read(path, options)
    if not isinstance(content, dict):
        unused = {key: value for key, value in options.items() if key not in reader.options}
        return assemble(content, _Arrays().resolve(unused), f"{path} ({reader.name})")

    arrays = _Arrays(path, content)
    stored, options = arrays.with_main(options, role)
    if arrays.left_over:
        remarks.note(f"{stored.name} was read, and not {', '.join(arrays.left_over[:8])}.")
    loaded = assemble(stored, options, stored.name, as_source=role == "source")
    return replace(loaded, format=reader.name) if isinstance(loaded, Scan) else loaded


class _Arrays:
    """Gives each role an array. Several may come from the input's own file, and none gets two roles."""

    def __init__(self, path: Path | None = None, arrays: dict[str, Stored] | None = None) -> None:
        self._path, self._own = path, arrays or {}
        self._taken: list[Stored] = []

    @property
    def left_over(self) -> list[str]:
        return [key for key, array in self._own.items() if key and array.size > 1 and array not in self._taken]

    def with_main(self, options: Options, role: str) -> tuple[Stored, Options]:
        """The input's array, and the other options. Those that are surest choose first."""
        assert self._path is not None
        options = dict(options)
        name = options.pop("variable", None)
        if name is None:
            options = self.resolve(options, [key for key in COMPANIONS if self._is_sure(key, options.get(key))])
        self._taken.append(main := choose(self._own, self._path, name, role, self._taken))
        return main, self.resolve(options)

    def resolve(self, options: Options, roles: Sequence[str] = COMPANIONS) -> Options:
        """The options with an array in place of each file's name."""
        return options | {role: self._companion(options[role], role) for role in roles if role in options}

    def _is_sure(self, role: str, value: Any) -> bool:
        return isinstance(value, str | os.PathLike) and (role == "sensing" or self._locate(value)[1] is not None)

    def _locate(self, reference: PathLike) -> tuple[Path, str | None]:
        path, name = split_reference(reference)
        bare = os.fspath(reference).removeprefix(":")
        if self._path and bare and holds(self._own, bare) and not os.path.isfile(path):  # noqa: PTH113
            return self._path, bare
        return path, name

    def _companion(self, value: Any, role: str) -> Any:
        if role == "sequence":
            return value if isinstance(value, PulseSequence) else pulseq.read(as_path(value))
        if isinstance(value, Stored) or (isinstance(value, Scan) and role == "calibration"):
            return value
        if role == "sensing" and (isinstance(value, Operator) or hasattr(value, "rmatvec")):
            return value
        if not isinstance(value, str | os.PathLike):
            return replace(in_memory(value, f"the {role} argument"), name="argument")
        path, name = self._locate(value)
        if role == "sensing" and os.path.isdir(path) and (folder := patterns.read_folder(path)):  # noqa: PTH112
            return folder
        own = self._path and os.path.realpath(path) == os.path.realpath(self._path)
        content = self._own if own else formats.read(path, {"variable": name} if name else {})[1]
        if isinstance(content, Image):
            return in_memory(content.image, str(path), content.axes)
        if role == "calibration" and not isinstance(content, dict | Measurements):
            with remarks.collected() as said:  # Its notes would be taken for those of the input.
                scan = assemble(content, {}, str(path))
            remarks.warn(*said.warnings)
            return scan
        if not isinstance(content, dict):
            raise InputError(f"{path} holds measurements, and --{role} takes a plain array. Give another file.")
        self._taken.append(array := choose(content, path, name, role, self._taken))
        if role == "mask" and array.axes == ("y", "x", "contrast"):  # Drawing programs save black and white as RGB.
            colours = array.read()
            return in_memory(colours[..., 0], array.name) if (colours == colours[..., :1]).all() else array
        return array
