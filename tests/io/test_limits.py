"""What is too large for memory or for a number is refused in one line, and before the work."""

import tracemalloc

import h5py
import numpy as np
import pytest

import cs_imaging as cs

resource = pytest.importorskip("resource")
psutil = pytest.importorskip("psutil")


def write_npy(folder, shape):
    array = np.lib.format.open_memmap(folder / "k.npy", "w+", np.complex64, shape)
    array[0, shape[1] // 2] = 1
    return folder / "k.npy"


def write_cfl(folder, shape):
    (folder / "k.hdr").write_text(f"# Dimensions\n{shape[2]} {shape[1]} 1 {shape[0]}\n")
    np.memmap(folder / "k.cfl", np.complex64, "w+", shape=shape)[:, shape[1] // 2] = 1
    return folder / "k.cfl"


def write_hdf5(folder, shape):
    unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)  # keeps the file sparse on disk
    unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(folder / "k.h5", "w") as file:
        file.create_dataset("k", shape, np.complex64, dcpl=unfilled)[:, shape[1] // 2] = 1
    return folder / "k.h5"


@pytest.mark.parametrize("write", [write_npy, write_cfl, write_hdf5])
@pytest.mark.parametrize("shape", [(8, 8192, 8192), (2, 8192, 8192)], ids=["4.3 GB", "fits, but not the work on it"])
def test_a_slice_beyond_the_memory_limit_is_refused_before_it_is_read(write, shape, tmp_path):
    path, before = write(tmp_path, shape), resource.getrlimit(resource.RLIMIT_AS)
    reconstruct = cs.reconstruct
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, before[1]))
    tracemalloc.start()
    try:
        with pytest.raises(cs.InputError, match="GB of memory"):
            reconstruct(path)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize("scale", [1e100, 1e-100])
@pytest.mark.parametrize("method", ["auto", "zero-filled"])
def test_extreme_values_give_the_scaled_image_or_one_line(scale, method, phantom, distance):
    kspace, options = phantom.kspace[:, 32:64, 24:56].astype(complex), {"effort": "fast"} if method == "auto" else {}
    image = cs.reconstruct(scale * kspace, method, **options).image
    assert distance(image / scale, cs.reconstruct(kspace, method, **options).image) < 1e-2
    with pytest.raises(cs.InputError, match="too far from 1"):
        cs.reconstruct(scale**2 * kspace, method, **options)
