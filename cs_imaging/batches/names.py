"""Which files a batch reads, and what their outputs are called."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from cs_imaging.batches.extras import EXTRAS, Extra
from cs_imaging.errors import InputError, is_no_room
from cs_imaging.io import cfl
from cs_imaging.io.atomic import PathLike
from cs_imaging.io.references import as_path

# What a folder is searched for. A file that is named itself may have any suffix.
_SUFFIXES = (".cfl", ".dat", ".h5", ".hdf5", ".mat", ".mrd", ".npy", ".npz")


def find_inputs(inputs: PathLike | Iterable[PathLike], output_folder: Path) -> list[Path]:
    """Absolute paths, each once. Folders are searched, less hidden files and the output folder."""
    found = []
    for given in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        path = absolute(given)
        if not path.is_dir():
            found.append(cfl.pair(path)[0] if cfl.is_named(path) else path)
            continue
        for folder, subfolders, names in os.walk(path):
            subfolders[:] = sorted(n for n in subfolders if n[0] != "." and Path(folder, n) != output_folder)
            found += [Path(folder, n) for n in sorted(names) if n[0] != "." and n.lower().endswith(_SUFFIXES)]
    if not found:
        raise InputError(f"there is no input. Name files, or a folder that holds {', '.join(_SUFFIXES)} files.")
    return list(dict.fromkeys(found))


def absolute(path: PathLike) -> Path:
    """Links among its folders are followed. A linked file keeps its own name, since its output is named after it."""
    path = as_path(path)
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def create_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if is_no_room(error):
            raise
        raise InputError(f"cannot create the folder {folder}: {error.strerror}. Choose another.") from error


def output_names(inputs: list[Path], suffix: str, earlier: Mapping[str, str]) -> list[str]:
    """A name for each input. One that has an `earlier` name keeps it, so that adding inputs renames nothing.

    >>> output_names([Path("/a/scan.h5"), Path("/b/scan.h5"), Path("/b/t1.dat")], ".nii", {})
    ['a_scan.nii', 'b_scan.nii', 't1.nii']
    """
    stems = {source: stem(name) for source, name in earlier.items()}
    taken = set(map(_key, stems.values()))
    for candidates in zip(*map(_candidates, inputs), strict=True):
        wanted = {str(path): name for path, name in zip(inputs, candidates, strict=True) if str(path) not in stems}
        counts = Counter(map(_key, wanted.values()))
        for source, name in wanted.items():
            if counts[_key(name)] == 1 and _key(name) not in taken:
                stems[source] = name
                taken.add(_key(name))
    return [stems[str(path)] + suffix for path in inputs]


def beside(image: Path, extra: Extra) -> Path:
    """NAME_label, in the image's format if that can hold it, and otherwise as .npy.

    >>> [beside(Path("scan.nii.gz"), EXTRAS[name]).name for name in ("phase", "save_maps")]
    ['scan_phase.nii.gz', 'scan_maps.npy']
    """
    suffix = image.name.removeprefix(stem(image.name)) if extra.fits(image) else ".npy"
    return image.with_name(f"{stem(image.name)}_{extra.label}{suffix}")


def stem(name: str) -> str:
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def _key(name: str) -> str:
    """Names collide if a file system could take them for the same, or one for an extra output of the other."""
    labels = "|".join(extra.label for extra in EXTRAS.values())
    return re.sub(f"(_({labels}))+$", "", name.casefold())


def _candidates(path: Path) -> tuple[str, ...]:
    """An output's possible names, the plainest first. The last is unique."""
    with_folder = f"{path.parent.name.lstrip('.')}_{stem(path.name)}"
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:10]
    return stem(path.name), with_folder, path.name.replace(".", "_"), f"{with_folder}_{digest}"
