"""One object with no symmetry goes through every pair of input and output format, and is found in the same place."""

import subprocess
from dataclasses import dataclass

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.spatial.transform import Rotation

import cs_imaging as cs
from cs_imaging import io

RAW = ("ismrmrd", "stream", "twix")
ARRAYS = ("npy", "npz", "mat", "h5", "cfl")
SOURCES = [
    *((kind, "grid", rank) for kind in (*RAW, *ARRAYS) for rank in (2, 3)),
    ("fastmri", "grid", 2),
    *((kind, "given", rank) for kind in (*RAW, *ARRAYS) for rank in (2, 3)),
    *((kind, "stored", rank) for kind in ("ismrmrd", "stream") for rank in (2, 3)),
]
NOT_OVERSAMPLED = '<ParamDouble."flReadoutOSFactor"> { 1 }'


def write_cfl(path, array):
    path.with_suffix(".hdr").write_text("# Dimensions\n" + " ".join(map(str, array.shape)) + "\n")
    array.astype(np.complex64).ravel("F").tofile(path)
    return path


def read_cfl(path):
    sizes = [int(word) for word in path.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(path, np.complex64).reshape(sizes, order="F")


@dataclass
class Scene:
    """Two coils see a bright spot and a dimmer one. Everything is in the order ([z,] y, x), with 2 mm voxels."""

    size: tuple
    spot: np.ndarray
    directions: np.ndarray  # Readout, phase and slice, in LPS.
    centre: np.ndarray

    def samples(self, frequencies):
        """(coil, …) at frequencies (…, axis) in cycles per pixel."""
        offset = self.spot - np.array(self.size) // 2
        spots = np.exp(-2j * np.pi * frequencies @ offset) + 0.4 * np.exp(-2j * np.pi * frequencies[..., -1] * 2)
        return np.multiply.outer([1, 0.5j], spots * np.exp(-15 * (frequencies**2).sum(-1)))

    @property
    def kspace(self):
        return self.samples(np.stack(np.meshgrid(*((np.arange(n) - n // 2) / n for n in self.size), indexing="ij"), -1))

    def spokes(self, rng):
        directions = rng.standard_normal((60 if len(self.size) == 2 else 200, 1, len(self.size)))
        return directions / np.linalg.norm(directions, axis=-1, keepdims=True) * (np.arange(32)[:, None] / 32 - 0.5)

    def in_patient(self, sign):
        offset = (self.spot - np.array(self.size) // 2)[::-1]
        return self.centre + 2 * sign * offset @ self.directions[: len(offset)]


@pytest.fixture
def write_raw(mri, write_ismrmrd, write_stream, write_twix):
    def write(kind, scene, lines, trajectory):
        lines = [line | {"directions": scene.directions, "position": scene.centre} for line in lines]
        if kind != "twix":
            xml = mri.header(scene.size[::-1], trajectory=trajectory)
            return (write_ismrmrd if kind == "ismrmrd" else write_stream)(lines, xml)
        depth = scene.size[0]
        volume = {
            "sKSpace.ucDimension": 4,
            "sKSpace.lPartitions": depth,
            "sSliceArray.asSlice[0].dThickness": 2 * depth,
        }
        return write_twix(lines, scene.size[:-3:-1], volume if len(scene.size) == 3 else {}, derived=NOT_OVERSAMPLED)

    return write


def write_array(path, values):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["raw"] = values
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"raw": values})
    else:
        {".npy": np.save, ".npz": np.savez}[path.suffix](path, values)
    return path


def load(kind, sampling, scene, spokes, mri, write_raw, write_fastmri, folder):
    """The scan, and whether its arrays come out with their axes reversed, as a BART volume's do."""
    rank, kspace, samples = len(scene.size), scene.kspace, scene.samples(spokes)
    if kind == "fastmri":
        return io.load(write_fastmri(kspace[None], mri.header(scene.size))), False
    if kind in RAW and sampling == "grid":
        return io.load(write_raw(kind, scene, mri.rows(kspace), "cartesian")), False
    if kind in RAW:
        lines = [{"data": samples[:, y], "y": y} for y in range(len(spokes))]
        if sampling == "given":
            return io.load(write_raw(kind, scene, lines, "radial"), trajectory=spokes[..., ::-1]), False
        lines = [line | {"trajectory": path[:, ::-1]} for line, path in zip(lines, spokes, strict=True)]
        return io.load(write_raw(kind, scene, lines, "radial")), False
    path = folder / f"k.{kind}"
    if kind == "cfl" and sampling == "grid":
        return io.load(write_cfl(path, kspace.T if rank == 3 else np.moveaxis(kspace, 0, -1)[:, :, None])), rank == 3
    if kind == "cfl":
        points = (spokes * scene.size)[..., ::-1] if rank == 3 else np.dstack([spokes * scene.size, 0 * spokes[..., 0]])
        options = {"trajectory": write_cfl(folder / "t.cfl", points.T), "matrix": scene.size[:: 1 if rank == 2 else -1]}
        return io.load(write_cfl(path, samples.T[None]), **options), rank == 3
    if sampling == "grid":
        return io.load(write_array(path, kspace), axes="coil,z,y,x" if rank == 3 else None), False
    return io.load(write_array(path, samples), trajectory=spokes, matrix=scene.size), False


def brightest(values):
    values = np.abs(np.squeeze(values))
    return np.array(np.unravel_index(values.argmax(), values.shape))


def in_nifti(path):
    image = nibabel.load(path)
    return (image.affine @ [*np.unravel_index(image.get_fdata().argmax(), image.shape), 1])[:3] * [-1, -1, 1]


def in_dicom(path):
    files = map(pydicom.dcmread, path.iterdir() if path.is_dir() else [path])
    file = max(files, key=lambda file: file.pixel_array.max())
    row, column = brightest(file.pixel_array) * np.array(file.PixelSpacing)
    return file.ImagePositionPatient + [column, row] @ np.reshape(file.ImageOrientationPatient, (2, 3))


def in_hdf5(path):
    with h5py.File(path) as file:
        return file["reconstruction"][()]


@pytest.mark.parametrize("seed", range(2), ids=["square", "oblong"])
@pytest.mark.parametrize(("kind", "sampling", "rank"), SOURCES)
def test_the_object_stays_in_its_place(kind, sampling, rank, seed, mri, write_raw, write_fastmri, tmp_path):
    rng = np.random.default_rng([seed, SOURCES.index((kind, sampling, rank))])
    size = [(12, 16, 16), (10, 14, 18)][seed][-rank:]  # A square hides no transposition behind a refusal.
    offset = rng.permutation([1, 2, 4])[:rank] * rng.choice([-1, 1], rank)
    directions = Rotation.from_rotvec(rng.standard_normal(3)).as_matrix()[[1, 0, 2]]
    scene = Scene(size, np.array(size) // 2 + offset, directions, rng.uniform(-50, 50, 3))
    scan, reversed_axes = load(kind, sampling, scene, scene.spokes(rng), mri, write_raw, write_fastmri, tmp_path)
    result = cs.reconstruct(scan, "zero-filled")

    def saved(suffix):
        cs.save(tmp_path / f"x{suffix}", result)
        return tmp_path / f"x{suffix}"

    arrays = np.load(saved(".npy")), np.load(saved(".npz"))["image"], scipy.io.loadmat(saved(".mat"))["image"]
    for array in arrays:
        assert_array_equal(brightest(array), scene.spot[::-1] if reversed_axes else scene.spot)
    planes = [in_hdf5(saved(".h5")), tifffile.imread(saved(".tif"))]
    for array in planes + ([np.asarray(Image.open(saved(".png")).convert("F"))] if rank == 2 else []):
        assert_array_equal(brightest(array), scene.spot)
    readout_first = kind in RAW or rank == 3
    assert_array_equal(brightest(read_cfl(saved(".cfl"))), scene.spot[::-1] if readout_first else scene.spot)

    if kind in RAW:  # Siemens' images run against their direction vectors: see test_siemens.py.
        place = scene.in_patient(-1 if kind == "twix" else 1)
    else:
        place = np.array([*scene.spot[::-1], 0][:3]) * (2 if kind == "fastmri" else 1)
    assert_allclose(in_nifti(saved(".nii")), place, atol=0.01)
    assert_allclose(in_dicom(saved(".dcm")), place, atol=0.01)


def test_the_readout_of_each_format(mri, write_ismrmrd, write_fastmri, tmp_path, rng):
    kspace, rows = mri.transform(mri.coil_images()), np.arange(24)[:, None] % 3 != 1
    assert io.load(write_ismrmrd(mri.rows(kspace), mri.header((32, 24)))).readout == -1
    assert io.load(write_fastmri(kspace[None], mri.header((24, 32)))).readout == -2
    assert io.load(write_cfl(tmp_path / "k.cfl", np.moveaxis(kspace, 0, -1)[:, :, None])).readout == -2
    columns = np.arange(32) % 3 != 0
    masks = {-1: [1, rows, rng.random((24, 32)) < 0.5], -2: [columns, columns * (np.arange(24)[:, None] > 5)]}
    for readout, each in masks.items():
        assert {io.from_array(kspace * mask, axes="coil,y,x").readout for mask in each} == {readout}


def test_a_raw_file_goes_to_the_dimensions_that_twixread_has(mri, write_twix, program, tmp_path):
    kspace, counters = mri.transform(mri.coil_images((12, 16), coils=2)), ("Sli", "Eco", "Phs", "Rep", "Set")
    lines = [
        line
        for index, values in enumerate(np.ndindex(2, 3, 2, 2, 2))
        for line in mri.rows((1 + index) * kspace, centres=(6, 0), **dict(zip(counters, values, strict=True)))
    ]
    path = write_twix(lines, (16, 12), derived=NOT_OVERSAMPLED)
    subprocess.run([program("bart"), "twixread", "-A", path, tmp_path / "theirs"], check=True, capture_output=True)
    cs.save(tmp_path / "ours.cfl", cs.reconstruct(path, "zero-filled", keep_kspace=True).kspace)
    assert_allclose(read_cfl(tmp_path / "ours.cfl"), read_cfl(tmp_path / "theirs.cfl"), atol=1e-3)


def test_barts_maps_mask_and_calibration_beside_a_raw_file(mri, write_ismrmrd, tmp_path):
    images = mri.coil_images((16, 16))
    wide = mri.resized(images, (16, 32))
    path = write_ismrmrd(mri.rows(mri.transform(wide)), mri.header((32, 16), (16, 16)))

    def as_bart(values):
        return write_cfl(tmp_path / "companion.cfl", values.T[:, :, None])

    for given in images, wide:  # twixread leaves the readout oversampled.
        assert_allclose(io.load(path, maps=as_bart(given)).slabs[0].maps[0], images, atol=1e-6)
        slab = io.load(path, calibration=as_bart(mri.transform(given))).slabs[0]
        assert_allclose(slab.calibration, mri.transform(images), atol=1e-5)
    for mask in np.arange(16)[:, None] % 3 > 0, np.tri(16, dtype=bool):
        assert_array_equal(io.load(path, mask=as_bart(mask[None])).slabs[0].mask[0], mask & np.ones((16, 16), bool))
    data = write_cfl(tmp_path / "data.cfl", mri.transform(images).T[:, :, None])
    assert_allclose(
        io.load(data, calibration=path).slabs[0].calibration, mri.transform(images).swapaxes(1, 2), atol=1e-5
    )


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".cfl"])
@pytest.mark.parametrize("source", ["raw", "raw volume", "fastmri", "cfl", "coil,y,x", "x,y,coil", "coil,z,y,x"])
def test_saved_maps_are_read_back(source, suffix, mri, write_ismrmrd, write_fastmri, draw, tmp_path):
    """All axes of space are equally long, and there are as many coils as sets of maps."""
    rank = 3 if source in ("raw volume", "coil,z,y,x") else 2
    kspace, options = mri.transform(mri.coil_images((16,) * rank, coils=2), rank), {}
    if source.startswith("raw"):
        path = write_ismrmrd(mri.rows(kspace), mri.header((16,) * rank))
    elif source == "fastmri":
        wide = mri.transform(mri.resized(mri.coil_images((16, 16), coils=2), (32, 16)))
        path = write_fastmri(np.stack([wide, wide]), mri.header((32, 16), (16, 16)))
    elif source == "cfl":
        path = write_cfl(tmp_path / "k.cfl", kspace.T[:, :, None])
    else:
        path, options = write_array(tmp_path / "k.npy", kspace.T if source[0] == "x" else kspace), {"axes": source}
    scan = io.load(path, **options)
    for sets in 1, 2:
        maps = draw((sets, 2, len(scan.slabs), *scan.grid))
        cs.save(tmp_path / f"maps{suffix}", scan.maps_to_save(maps))
        again = io.load(path, maps=tmp_path / f"maps{suffix}", **options)
        assert_allclose(np.stack([slab.maps for slab in again.slabs], 2), maps, atol=1e-6)


def test_a_fastmri_file_takes_its_saved_maps_and_those_on_its_own_grid(mri, write_fastmri, command, distance):
    images = mri.resized(mri.coil_images((24, 32)), (48, 32))
    path = write_fastmri(mri.transform(images)[None], mri.header((48, 32), (24, 32)))
    np.save("own.npy", images)
    command("reconstruct", path, "-o", "x.npy", "--save-maps", "saved.npy", "--save-kspace", "k.npy")
    assert np.load("k.npy").shape == (3, 24, 32)
    for maps in "saved.npy", "own.npy":
        result = cs.reconstruct(path, "cg-sense", maps=maps, mask=np.arange(32) % 4 != 1)
        assert distance(np.abs(result.image), np.linalg.norm(images, axis=0)[12:36]) < 0.03


def test_barts_basis_over_the_echoes_serves_each_frame(mri, tmp_path, rng):
    kspace = np.moveaxis(mri.transform(mri.coil_images()), 0, -1).reshape(24, 32, 1, 3, *[1] * 7)
    curves = rng.standard_normal((4, 2))
    basis = write_cfl(tmp_path / "basis.cfl", curves.reshape(1, 1, 1, 1, 1, 4, 2))
    for frames in 3, 4:
        scan = io.load(write_cfl(tmp_path / "k.cfl", kspace * np.ones((4, 1, 1, 1, 1, frames))), basis=basis)
        assert_allclose(scan.basis @ scan.basis.T, np.kron(np.eye(frames), curves @ np.linalg.pinv(curves)), atol=1e-6)
