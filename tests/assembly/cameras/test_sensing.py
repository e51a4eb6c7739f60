"""Cameras' data as users bring it: what is read is checked by applying its operator to the true scene."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import cs_imaging as cs
from cs_imaging import operators
from cs_imaging.imaging.cameras.sensing import sensing_operator

RNG = np.random.default_rng(0)
SCENE = RNG.random((6, 8))
BITS = RNG.integers(2, size=(24, 6, 8), dtype=np.uint8)
ON, OFF = (BITS * SCENE).sum((1, 2)), ((1 - BITS) * SCENE).sum((1, 2))
BAYER = np.eye(3, dtype=bool)[[[0, 1], [1, 2]]]


def assert_explains(data, scene):
    A = sensing_operator(data)
    assert_allclose(A(scene.reshape(A.in_shape)), data.values, atol=1e-4)


def in_turn(first, second):
    return np.stack([first, second], 1).reshape(-1, *first.shape[1:])


@pytest.mark.parametrize(
    ("readings", "patterns"),
    [
        pytest.param(ON, BITS, id="zeros and ones"),
        pytest.param(ON - OFF, BITS, id="black for minus one"),
        pytest.param(in_turn(ON, OFF) + 7, in_turn(BITS, 1 - BITS), id="pairs in ambient light"),
        pytest.param(np.r_[ON, OFF] + 7, np.r_[BITS, 1 - BITS], id="all inverses last"),
        pytest.param(in_turn(ON, OFF), in_turn(1 - BITS, BITS), id="inverses named first"),
        pytest.param(ON - OFF, in_turn(BITS, 1 - BITS), id="one reading for a pair"),
        pytest.param(in_turn(ON, OFF) + 7, BITS, id="two readings for a pattern"),
        pytest.param(np.c_[ON, OFF], BITS, id="in two columns"),
    ],
)
def test_a_table_of_readings_and_a_folder_of_patterns(readings, patterns, tmp_path):
    for number, pattern in enumerate(patterns, 1):
        Image.fromarray(255 * pattern).convert(("L", "1", "RGB")[number % 3]).save(tmp_path / f"p{number}.png")
    (tmp_path / "._p1.png").write_bytes(b"left by macOS")
    np.savetxt(tmp_path / "readings.csv", readings, delimiter=",")
    assert_explains(cs.load(tmp_path / "readings.csv", sensing=tmp_path), SCENE)


@pytest.mark.parametrize("readings", [ON, in_turn(ON, OFF)])
def test_patterns_that_are_counted_last(readings):
    assert_explains(cs.io.from_array(readings, sensing=np.moveaxis(BITS, 0, 2)), SCENE)


def test_a_sparse_matrix_and_one_that_does_not_fit(tmp_path):
    sparse.save_npz(tmp_path / "A.npz", sparse.csc_array(BITS.reshape(24, -1)))
    assert_explains(cs.io.from_array(ON, sensing=tmp_path / "A.npz", matrix="6x8"), SCENE)
    for readings, patterns in (ON[1:], BITS), (ON[0], BITS), (ON, BITS[0, 0]):
        with pytest.raises(cs.InputError, match="does not fit"):
            cs.io.from_array(readings, sensing=patterns)


def test_pairs_that_are_all_balanced_keep_the_mean():
    signs = linalg.hadamard(16)[1:].reshape(-1, 4, 4)
    patterns, scene = in_turn(signs > 0, signs < 0), SCENE[:4, :4]
    data = cs.io.from_array((patterns * scene).sum((1, 2)), sensing=patterns)
    assert_allclose(np.linalg.solve(data.sensing, data.values[0]), scene.ravel(), atol=1e-5)


def test_two_colours_are_not_taken_for_a_pair():
    scenes = np.stack([SCENE, RNG.random(SCENE.shape)])
    assert_explains(cs.io.from_array(np.einsum("pyx,cyx->pc", BITS, scenes), sensing=BITS), scenes)


def test_a_stray_picture_among_the_patterns_is_named(tmp_path):
    Image.fromarray(BITS[0]).save(tmp_path / "p1.png")
    Image.fromarray(BITS[0].T).save(tmp_path / "scene.png")
    with pytest.raises(cs.InputError, match=r"scene\.png is 8×6"):
        cs.io.from_array(ON[:2], sensing=tmp_path)


@pytest.mark.parametrize(("shift", "masks_last"), [(0, False), (0, True), (2, False)])
def test_a_snapshot_and_its_masks(shift, masks_last):
    masks, planes = BITS[:3], RNG.random((3, 6, 8))
    snapshot = operators.CodedAperture(masks, shift)(planes)
    data = cs.io.from_array(snapshot, sensing=np.moveaxis(masks, 0, 2) if masks_last else masks)
    assert data.axes[-1 if masks_last else 0] == ("contrast" if shift else "time")
    assert_explains(data, planes)


@pytest.mark.parametrize("axes", ["y,x,contrast", "time,y,x", "x,slice,y", "z,y,x", "time,y,x,contrast"])
def test_any_operator_gives_its_image_in_its_own_shape(axes):
    image = RNG.random((4, 5, 6, 3)[: axes.count(",") + 1])
    A = operators.Identity(image.shape)
    result = cs.reconstruct(A(image), "zero-filled", sensing=A, axes=axes)
    assert result.axes == tuple(axes.split(","))
    assert_allclose(result.image, image, atol=1e-6)


def test_another_librarys_operator_and_measurements_of_the_wrong_shape():
    assert_explains(cs.io.from_array(ON, sensing=aslinearoperator(BITS.reshape(24, -1) * 1.0), matrix="6x8"), SCENE)
    with pytest.raises(cs.InputError, match="are 8×6, but the operator gives 6×8"):
        cs.io.from_array(SCENE.T, sensing=operators.Identity(SCENE.shape))


def test_a_picture_with_holes_ignores_what_lies_in_them():
    colours, measured = RNG.random((6, 8, 3)), BITS[0] > 0
    data = cs.io.from_array(np.where(measured[..., None], colours, np.nan), mask=measured)
    assert data.picture
    assert data.values.size == 3 * measured.sum()
    assert_explains(data, np.moveaxis(colours, 2, 0))


@pytest.mark.parametrize("mask", [BAYER, np.tile(BAYER, (3, 4, 1))], ids=["a tile", "whole"])
@pytest.mark.parametrize("raw", [True, False])
def test_a_mosaic(mask, raw):
    colours = RNG.random((6, 8, 3))
    mosaic = colours * np.tile(BAYER, (3, 4, 1))
    data = cs.io.from_array(mosaic.sum(2) if raw else mosaic, mask=mask)
    assert (data.values.size, data.axes) == (48, ("y", "x", "contrast"))
    assert_explains(data, np.moveaxis(colours, 2, 0))


def test_a_mask_that_is_inverted_soft_or_of_another_size():
    with pytest.warns(UserWarning, match="invert it"):
        cs.io.from_array(SCENE * BITS[0], mask=1 - BITS[0])
    with pytest.raises(cs.InputError, match="more than two values"):
        cs.io.from_array(SCENE, mask=SCENE)
    with pytest.raises(cs.InputError, match=r"8×6.*6×8"):
        cs.io.from_array(SCENE, mask=BITS[0].T)


@pytest.mark.parametrize("axes", [None, "y,x"])
def test_a_signed_picture_with_a_mask_is_inpainted(axes, distance):
    y, x = np.mgrid[:32, :32]
    hounsfield, known = 1000.0 * (np.hypot(y - 14, x - 17) < 11) - 500, RNG.random((32, 32)) < 0.6
    assert distance(cs.reconstruct(hounsfield * known, "auto", axes=axes, mask=known).image, hounsfield) < 0.3


def test_real_and_imaginary_parts_with_a_mask_are_still_kspace(phantom):
    parts = np.stack([phantom.kspace.real, phantom.kspace.imag], -1)
    assert cs.io.from_array(parts, mask=phantom.mask).coils == len(phantom.kspace)


@pytest.mark.parametrize(("shift", "flags"), [(2, ["--shift", 2]), (-1, ["--shift", -1]), (2, ["--matrix", "3x6x8"])])
def test_the_command_takes_one_coded_aperture_and_its_shift(shift, flags, command):
    A = operators.CodedAperture(np.broadcast_to(BITS[0], (3, 6, 8)), shift)
    snapshot = A(RNG.random((3, 6, 8)))
    np.save("snapshot.npy", snapshot)
    Image.fromarray(255 * BITS[0]).save("mask.png")
    call = ("reconstruct", "snapshot.npy", "--sensing", "mask.png", "--method", "zero-filled", "-o", "bands.npy")
    assert "--shift" in command.refuses(*call)
    assert "3 pixels apart" in command.refuses(*call, "--shift", 3)
    command(*call, *flags)
    assert_allclose(np.load("bands.npy"), cs.reconstruct(snapshot, "zero-filled", sensing=A).image, atol=1e-5)
