"""A photograph and an MRI slice, recovered from simulated measurements."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np

from cs_imaging import io
from cs_imaging.batches.names import create_folder
from cs_imaging.comparison import Comparison, compare
from cs_imaging.data import Image, Scan
from cs_imaging.imaging.simulation import coil_kspace
from cs_imaging.io.atomic import PathLike, require_writable

_METHODS = {"zero-filled": "zero-filled", "group-lasso@wavelet": "group-lasso@wavelet", "ours (auto)": "auto"}
_PHOTOGRAPH_RATIO = 0.15
_MRI_ACCELERATION = 8
_COILS = 8
# Of the brightest pixel. It is about what the slice's own scan had.
_MRI_NOISE = 0.005


def run_demo(folder: PathLike) -> tuple[list[Comparison], list[Path]]:
    """Write a picture and a report for each scene. Return the comparisons and the files."""
    files = [Path(folder, name) for name in ("photograph.html", "mri.html", "demo.png")]
    create_folder(Path(folder))
    for file in files:
        require_writable(file)
    scenes = {
        f"Photograph, from {_PHOTOGRAPH_RATIO:.0%} of its Fourier samples": (_photograph(), _PHOTOGRAPH_RATIO, 0.0),
        f"MRI slice, {_COILS} coils, acceleration {_MRI_ACCELERATION}": (_scan(), 1 / _MRI_ACCELERATION, _MRI_NOISE),
    }
    tables = []
    for (title, (source, ratio, noise)), file in zip(scenes.items(), files, strict=False):
        table = compare(source, _METHODS, ratios=ratio, noises=noise, error=False, progress=True)
        for row in table:
            if row.error:
                raise RuntimeError(f"{row.method} failed: {row.error}")
        tables.append(replace(table, title=title, command="cs-imaging demo"))
        tables[-1].save(file)
    rows = tuple(replace(row, input=f"{table.title} (simulated)") for table in tables for row in table)
    replace(tables[0], rows=rows).save(files[-1])
    return tables, files


def _photograph() -> Image:
    """NASA's portrait of Eileen Collins, which is in the public domain."""
    from skimage import data

    return Image(image=data.astronaut()[16:272, 96:352] / np.float32(255), axes=("y", "x", "contrast"), picture=True)


def _scan() -> Scan:
    """Matplotlib's sample slice is a magnitude image, so its coils and its phase are simulated too."""
    import matplotlib

    packed = Path(matplotlib.get_data_path(), "sample_data", "s1045.ima.gz").read_bytes()
    head = np.frombuffer(gzip.decompress(packed), ">u2").reshape(256, 256)
    scan = io.from_array(coil_kspace(head / head.max(), _COILS), axes="coil,y,x")
    assert isinstance(scan, Scan)
    return scan
