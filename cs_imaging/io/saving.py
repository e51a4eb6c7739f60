"""Writing a result, and finding out before the work whether it can be written."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cs_imaging._arrays import to_numpy
from cs_imaging.assembly.arrays import image as image_arrays
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.errors import InputError
from cs_imaging.io import cfl, formats
from cs_imaging.io.atomic import PathLike, replacing, replacing_together, require_unprotected, require_writable
from cs_imaging.io.formats import files_read
from cs_imaging.io.references import as_path, split_reference
from cs_imaging.io.viewing import Quantity

_WITH_COILS = (".npy", ".npz", ".cfl", ".mat")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise an `InputError` unless `path` names a known format, can be written, and would replace none of `inputs`."""
    path = as_path(path)
    formats.writer_for(path)
    require_inputs_spared([path], inputs)
    for file in files_written(path):
        require_writable(file)
    _require_replaceable(path)


def require_inputs_spared(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Raise an `InputError` if writing one of `outputs` would replace a file that is read for one of `inputs`.

    An input is a file, `FILE:NAME`, one of a pair, or a folder of pictures or DICOM files, under any name or link.
    """
    needed: dict[object, Path] = {}
    series = set()
    for source in {split_reference(reference)[0] for reference in inputs}:
        for file in files_read(source):
            real = Path(os.path.realpath(file))
            for place in real, *real.parents:  # A DICOM output replaces a whole folder.
                if place not in needed:
                    needed |= dict.fromkeys(_identities(place), file)
        series |= _identities(source)
    for output in map(as_path, outputs):
        for file in files_written(output):
            if lost := [needed[key] for key in _identities(file) if key in needed]:
                raise InputError(
                    f"writing {output} would replace {lost[0]}, which this run also reads or writes. Use another name."
                )
        if output.suffix.lower() == ".dcm" and series & _identities(output.parent):
            raise InputError(f"writing {output} would add it to the series that is read. Choose another folder.")


def _identities(path: Path) -> set[object]:
    """Its real path and, if it exists, its inode, which also finds hard links and names that differ in case."""
    keys: set[object] = {Path(os.path.realpath(path))}
    with suppress(OSError):
        keys.add((path.stat().st_dev, path.stat().st_ino or path))  # Some file systems have no inodes.
    return keys


def _require_replaceable(path: Path) -> None:
    writer = formats.writer_for(path)
    for file in files_written(path):
        require_unprotected(file)
        if writer.folder:
            formats.module_of(writer).require_replaceable(file)
        elif file.is_dir():
            raise InputError(f"{file} is a folder. Name a file to write.")


def save(path: PathLike, data: Image | Measurements | Scan | ArrayLike, *, phase: PathLike | None = None) -> None:
    """Write an image in the format that the suffix names, whole or not at all.

    Args:
        path: `.npy`, `.npz`, `.cfl` and `.mat` keep complex values. The other formats hold their magnitude.
        data: A reconstruction, an image or an array; or measurements or a scan, which go to `.npz`.
        phase: Another file, for the phase in radians. In a PNG, JPEG or GIF, black is −π and white is π.
    """
    path = as_path(path)
    check_output(path)
    if isinstance(data, Measurements | Scan):
        _save_measurements(path, data, phase)
        return
    image = data if isinstance(data, Image) else image_arrays.for_saving(data, path)
    image = replace(image, image=to_numpy(image.image))
    outputs = [(path, image)]
    if phase is not None:
        check_output(phase := as_path(phase), [path])
        outputs.append((phase, phase_of(image, phase)))
    save_together(outputs)


def save_together(outputs: Sequence[tuple[Path, Image]]) -> None:
    """Write all of these images, or none."""
    for name, content in outputs:
        _require_replaceable(name)
        sizes = dict(zip(content.axes, content.image.shape, strict=False))
        if max(sizes.get("coil", 1), sizes.get("set", 1)) > 1 and name.suffix.lower() not in _WITH_COILS:
            raise InputError(f"{name} has no axis for coils. Write coil data as one of {', '.join(_WITH_COILS)}.")
    with replacing_together([file for name, _ in outputs for file in files_written(name)]) as drafts:
        remaining = iter(drafts)
        for name, content in outputs:
            own = [next(remaining) for _ in files_written(name)]
            formats.module_of(formats.writer_for(name)).write(*own, content)


def _save_measurements(path: Path, data: Measurements | Scan, phase: PathLike | None) -> None:
    from cs_imaging.io import simulated

    if path.suffix.lower() != ".npz" or phase is not None:
        raise InputError(f"measurements are written to one .npz file, which {path} is not. Change its suffix to .npz.")
    with replacing(path) as draft:
        simulated.write(draft, data)


def phase_of(image: Image, path: Path) -> Image:
    """In radians, or as shades if that is all that the format of `path` holds."""
    angle, for_viewing = np.angle(image.image), formats.writer_for(path).for_viewing
    return Quantity.like(image, angle / (2 * np.pi) + 0.5 if for_viewing else angle, picture=for_viewing)


def files_written(path: Path) -> tuple[Path, ...]:
    return cfl.pair(path) if path.suffix.lower() == ".cfl" else (path,)
