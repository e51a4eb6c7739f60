"""Pictures in, and every format out, checked with each format's own library."""

import errno
import subprocess
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import cs_imaging as cs
from cs_imaging.data import Image as Pixels
from cs_imaging.data import arrange
from cs_imaging.io import load_source
from cs_imaging.io.formats import WRITERS


@pytest.fixture
def colours(rng):
    return rng.integers(256, size=(12, 17, 3), dtype=np.uint8)


@pytest.mark.parametrize(
    ("mode", "suffix"), [("L", "PNG"), ("P", "png"), ("RGBA", "png"), ("CMYK", "tif"), ("CMYK", "jpg")]
)
def test_modes(mode, suffix, colours, tmp_path):
    Image.fromarray(colours).convert(mode).save(path := tmp_path / f"picture.{suffix}")
    expected = np.asarray(Image.open(path).convert("L" if mode == "L" else "RGB")) / 255
    assert_allclose(load_source(path).image, expected, atol=0.005)


def test_full_depth(rng, tmp_path):
    deep = rng.integers(2**16, size=(12, 17, 6), dtype=np.uint16)
    (tmp_path / "deep.png").write_bytes(imagecodecs.png_encode(deep[..., :3].copy()))
    tifffile.imwrite(tmp_path / "bands.tif", deep, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite(
        tmp_path / "planar.tif", np.moveaxis(deep, 2, 0), photometric="minisblack", planarconfig="separate"
    )
    tifffile.imwrite(tmp_path / "float.tif", np.float32(deep[..., 0] / 65535))
    for name, expected in ("deep.png", deep[..., :3]), ("bands.tif", deep), ("float.tif", deep[..., 0]):
        assert_allclose(load_source(tmp_path / name).image, expected / 65535, atol=1e-6)
    planar = load_source(tmp_path / "planar.tif")
    assert_allclose(np.moveaxis(planar.image, planar.axes.index("contrast"), 2), deep / 65535, atol=1e-6)


def test_exif_rotation(colours, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(colours).save(tmp_path / "turned.png", exif=exif)
    assert_allclose(load_source(tmp_path / "turned.png").image, np.rot90(colours, -1) / 255, atol=1e-6)


@pytest.fixture(scope="module")
def stack(phantom):
    return cs.reconstruct(np.stack([phantom.full, 0.5 * phantom.full[:, ::-1]]), axes="slice,coil,y,x")


def read_dicom(path):
    files = sorted(map(pydicom.dcmread, Path(path).iterdir()), key=lambda file: file.InstanceNumber)
    assert all(file.ImageType[0] == "DERIVED" for file in files)
    assert len({file.SOPInstanceUID for file in files}) == len(files)
    return np.array([pydicom.pixels.apply_rescale(file.pixel_array, file) for file in files]) / 1000  # for viewers


READERS = {
    ".npy": np.load,
    ".npz": lambda path: np.load(path)["image"],
    ".mat": lambda path: scipy.io.loadmat(path)["image"],
    ".cfl": lambda path: np.fromfile(path, np.complex64).reshape(2, 80, 96).swapaxes(1, 2),
    ".h5": lambda path: h5py.File(path)["reconstruction"][:],
    ".tif": tifffile.imread,
    ".nii.gz": lambda path: nibabel.load(path).get_fdata().T,
    ".dcm": read_dicom,
}


@pytest.mark.parametrize("suffix", READERS)
def test_each_output_holds_the_image(suffix, stack, tmp_path, distance):
    cs.save(tmp_path / f"x{suffix}", stack, phase=tmp_path / "phase.npy")
    assert distance(np.abs(READERS[suffix](tmp_path / f"x{suffix}")), np.abs(stack.image)) < 1e-3
    assert_allclose(np.load(tmp_path / "phase.npy"), np.angle(stack.image))


def test_a_contact_sheet(stack, tmp_path):
    cs.save(tmp_path / "x.png", stack)
    sheet = np.asarray(Image.open(tmp_path / "x.png"))
    assert np.corrcoef(sheet.ravel(), np.hstack(np.abs(stack.image)).ravel())[0, 1] > 0.999


def test_a_dicom_toolkit_renders_the_series(stack, tmp_path, program):
    cs.save(tmp_path / "x.dcm", stack)
    subprocess.run([program("dcm2pnm"), "+Wm", min((tmp_path / "x.dcm").iterdir()), tmp_path / "x.pgm"], check=True)
    assert np.corrcoef(np.ravel(Image.open(tmp_path / "x.pgm")), np.abs(stack.image[0]).ravel())[0, 1] > 0.999


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr)
def test_a_failed_write_leaves_the_earlier_output(suffix, failure, stack, tmp_path, monkeypatch):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def fail(_):
        raise failure

    cs.save(tmp_path / f"x{suffix}", np.eye(9))
    before = contents()
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(type(failure)):
        cs.save(tmp_path / f"x{suffix}", stack)
    assert contents() == before


def test_a_folder_of_other_files_is_not_replaced_by_a_series(stack, tmp_path):
    (tmp_path / "x.dcm").mkdir()
    (tmp_path / "x.dcm" / "notes.txt").write_text("mine")
    with pytest.raises(cs.InputError):
        cs.save(tmp_path / "x.dcm", stack)
    assert_array_equal([path.name for path in (tmp_path / "x.dcm").iterdir()], ["notes.txt"])


@pytest.mark.parametrize("suffix", ["bmp", "webp"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_bmp_and_webp(suffix, mode, colours, tmp_path):
    picture = Image.fromarray(colours).convert(mode)
    picture.save(tmp_path / f"x.{suffix}", lossless=True)
    expected = np.asarray(picture) if mode == "L" else colours
    assert_allclose(load_source(tmp_path / f"x.{suffix}").image, expected / 255, atol=1e-6)


def test_an_ome_tiff_is_not_followed_to_other_files(rng, tmp_path):
    planes = rng.random((2, 12, 17), np.float32)
    link = '<TiffData FirstZ="{0}" IFD="0"><UUID FileName="{0}.ome.tif">urn:uuid:{0}</UUID></TiffData>'
    sizes = 'DimensionOrder="XYZCT" Type="float" SizeX="17" SizeY="12" SizeZ="2" SizeC="1" SizeT="1"'
    for number, plane in enumerate(planes):
        pixels = f"<Pixels {sizes}>{link.format(0)}{link.format(1)}</Pixels>"
        description = f'<?xml version="1.0"?><OME UUID="urn:uuid:{number}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"{number}.ome.tif", plane, description=description, metadata=None)
    assert_array_equal(tifffile.imread(tmp_path / "1.ome.tif"), planes)
    assert_array_equal(load_source(tmp_path / "1.ome.tif").image, planes[1])
    tifffile.imwrite(tmp_path / "whole.ome.tif", planes, metadata={"axes": "ZYX"})
    assert load_source(tmp_path / "whole.ome.tif").axes == ("z", "y", "x")


def frames_of(path, mode="L"):
    with Image.open(path) as gif:
        assert gif.info["loop"] == 0
        frames = [(np.asarray(each.convert(mode)), each.info["duration"]) for each in ImageSequence.Iterator(gif)]
    return np.array([pixels for pixels, _ in frames]), {duration for _, duration in frames}


@pytest.mark.parametrize(("time_step", "milliseconds"), [(None, 100), (0.048, 50), (0.003, 20), (2.5, 2500)])
def test_a_gif_plays_the_frames_in_their_own_time(time_step, milliseconds, draw, tmp_path):
    series = draw((2, 3, 12, 4))
    cs.save(tmp_path / "x.gif", Pixels(image=series, axes=("slice", "time", "y", "x"), time_step=time_step))
    frames, durations = frames_of(tmp_path / "x.gif")
    assert durations == {milliseconds}
    assert_allclose(frames, 255 * np.concatenate(np.abs(series), axis=-1) / np.abs(series).max(), atol=0.501)


def test_a_gif_of_colour_video_and_of_slices(rng, stack, tmp_path):
    video = rng.integers(2, size=(5, 12, 17, 3)).astype(float)
    cs.save(tmp_path / "video.gif", Pixels(image=video, axes=("time", "y", "x", "contrast"), picture=True))
    assert_array_equal(frames_of(tmp_path / "video.gif", "RGB")[0], 255 * video)
    cs.save(tmp_path / "slices.gif", stack, phase=tmp_path / "phase.gif")
    assert frames_of(tmp_path / "slices.gif")[0].shape == frames_of(tmp_path / "phase.gif")[0].shape == (2, 96, 80)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".gif"])
def test_three_echoes_or_frames_are_never_colours(suffix, draw, rng, tmp_path):
    shades = rng.random((12, 17, 3))
    for image in (
        Pixels(image=draw((12, 17, 3)), axes=("y", "x", "contrast")),
        Pixels(image=shades, axes=("y", "x", "time"), picture=True),
        Pixels(image=shades, axes=("y", "x", "contrast"), frames=3, picture=True),
    ):
        cs.save(tmp_path / f"x{suffix}", image, phase=tmp_path / f"phase{suffix}")
        for path in tmp_path / f"x{suffix}", tmp_path / f"phase{suffix}":
            if suffix == ".tif":
                with tifffile.TiffFile(path) as file:
                    assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
            else:
                assert not np.ptp(Image.open(path).convert("RGB"), axis=-1).any()


@pytest.mark.parametrize("suffix", [".h5", ".tif"])
def test_time_keeps_its_axis_beside_contrast(suffix, rng, tmp_path):
    series = rng.random((5, 2, 12, 17), np.float32)
    cs.save(tmp_path / f"x{suffix}", Pixels(image=series, axes=("time", "contrast", "y", "x")))
    back = load_source(tmp_path / f"x{suffix}")
    assert_array_equal(arrange(back.image, back.axes, ("time", "contrast", "y", "x")), series)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_tiff_keeps_what_single_precision_cannot(scale, tmp_path):
    cs.save(tmp_path / "x.tif", scale * np.eye(9))
    assert_array_equal(tifffile.imread(tmp_path / "x.tif"), scale * np.eye(9))


@pytest.mark.parametrize("kind", [bool, np.uint8, np.uint16])
def test_a_tiff_whose_zero_is_white(kind, rng, tmp_path):
    ink = rng.random((12, 17)) < 0.3
    tifffile.imwrite(tmp_path / "x.tif", ink if kind is bool else ink * kind(np.iinfo(kind).max), photometric=0)
    assert_array_equal(load_source(tmp_path / "x.tif").image, ~ink)


def test_wild_values_do_not_darken_a_map(rng, tmp_path):
    times = np.where(rng.random((40, 40)) < 0.02, 60_000, 1000.0)
    cs.save(tmp_path / "x.png", Pixels(image=times, axes=("y", "x"), quantity="T1", unit="ms"))
    assert np.median(np.asarray(Image.open(tmp_path / "x.png").convert("L"))[:, :280]) > 80
