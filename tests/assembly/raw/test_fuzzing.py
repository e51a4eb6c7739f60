"""A damaged file is read, or refused with a message. CS_IMAGING_FUZZ sets the number of tries for each format."""

import os

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cs_imaging as cs

TRIES = int(os.environ.get("CS_IMAGING_FUZZ", 60))
NASTY = [
    b"\0",
    b"\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\0\0\xc0\x7f",
    b"-1",
    b"99999",
    b"1e999",
    b"\n",
]


@pytest.fixture(params=["npy", "npz", "simulated", "hdr", "mat", "compressed mat", "stream", "twix"])
def sample(request, mri, tmp_path, write_stream, write_twix):
    kspace = mri.transform(mri.coil_images((8, 8), coils=2)).astype(np.complex64)
    if request.param == "stream":
        return write_stream(mri.rows(kspace), mri.header((8, 8)))
    if request.param == "twix":
        return write_twix(mri.rows(kspace), (8, 8), old=True)
    path = tmp_path / f"k.{request.param.replace('simulated', 'npz').removeprefix('compressed ')}"
    if request.param == "simulated":
        cs.save(path, cs.imaging.simulate(cs.io.from_array(kspace), "fourier", 0.5))
    elif request.param == "hdr":
        path.write_text("# Dimensions\n8 8 1 2 1 1\n")
        kspace.tofile(path.with_suffix(".cfl"))
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"k": kspace, "more": {"te": 3}}, do_compression=request.param != "mat")
    else:
        {"npy": np.save, "npz": np.savez}[request.param](path, kspace)
    return path


def test_damage(sample):
    whole = sample.read_bytes()
    assert cs.load(sample).coils == 2
    edits = st.tuples(st.integers(0, len(whole) - 1), st.sampled_from(NASTY) | st.binary(min_size=1, max_size=4))

    @settings(
        max_examples=TRIES, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(st.lists(edits, min_size=1, max_size=4), st.none() | st.integers(0, len(whole)))
    def check(changes, length):
        damaged = bytearray(whole)
        for place, replacement in changes:
            damaged[place : place + len(replacement)] = replacement
        sample.write_bytes(damaged[:length])
        try:
            slabs = list(cs.load(sample).slabs)
        except cs.InputError as error:
            assert len(str(error)) > 20
        else:
            assert all(np.isfinite(slab.samples).all() for slab in slabs)

    check()
