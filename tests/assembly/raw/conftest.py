"""Small raw files, written with each format's own library, and the plain transforms that say what they hold."""

import struct
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

PATIENT = "Quixote^Alonso"


def transform(array, rank=2, inverse=False):
    axes = tuple(range(-rank, 0))
    function = np.fft.ifftn if inverse else np.fft.fftn
    return np.fft.fftshift(function(np.fft.ifftshift(array, axes), axes=axes, norm="ortho"), axes)


def resized(array, shape):
    """Cropped or zero-padded around index n // 2."""
    for axis, size in enumerate(shape, start=array.ndim - len(shape)):
        index = np.arange(size) - size // 2 + array.shape[axis] // 2
        inside = (index >= 0) & (index < array.shape[axis])
        array = np.moveaxis(np.moveaxis(array, axis, -1)[..., index * inside] * inside, -1, axis)
    return array


def coil_images(shape=(24, 32), coils=3):
    """An object with no symmetry, as (coil, *shape)."""
    *_, y, x = points = np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij")
    body = (sum((2.6 * axis) ** 2 for axis in points) < 1) * (1 + x + y / 2 + points[0] / 3)
    body = body + (np.hypot(x - 0.15, y + 0.1) < 0.1)
    turns = np.exp(2j * np.pi * np.arange(coils) / coils)
    return np.array([body * np.exp(2 * (turn.real * x + turn.imag * y) + 1j * turn.real * y) for turn in turns])


def images_of(scan):
    """The zero-filled coil images as (slice, contrast, coil, *grid), at the size that the scan asks for."""
    samples = resized(np.array([slab.samples for slab in scan.slabs]), scan.interpolated or scan.grid)
    return resized(transform(samples, len(scan.grid), inverse=True), scan.image_grid)


def header(encoded, matrix=None, view=None, encoded_view=None, limits=None, trajectory="cartesian", more="", top=""):
    """Sizes are (x, y, z). `limits` maps a counter to (minimum, maximum, centre). Pixels are 2 mm unless told."""
    encoded, matrix = ((*size, 1)[:3] for size in (encoded, matrix or encoded))

    def space(name, size, view):
        sizes, lengths = (
            "<x>{}</x><y>{}</y><z>{}</z>".format(*values) for values in (size, view or [2 * n for n in size])
        )
        return f"<{name}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{lengths}</fieldOfView_mm></{name}>"

    if limits is None:
        limits = {axis: (0, n - 1, n // 2) for axis, n in zip("yz", encoded[1:], strict=True)}
    names = {"y": "kspace_encoding_step_1", "z": "kspace_encoding_step_2"}
    counters = "".join(
        "<{0}><minimum>{1}</minimum><maximum>{2}</maximum><center>{3}</center></{0}>".format(names.get(key, key), *ends)
        for key, ends in limits.items()
    )
    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<subjectInformation><patientName>{PATIENT}</patientName></subjectInformation>{top}<encoding>"
        f"{space('encodedSpace', encoded, encoded_view)}{space('reconSpace', matrix, view)}"
        f"<encodingLimits>{counters}</encodingLimits><trajectory>{trajectory}</trajectory>{more}"
        "</encoding></ismrmrdHeader>"
    )


def rows(kspace, only=None, **fields):
    """A line for each row of (coil, [z,] y, x)."""
    volume = kspace.reshape(len(kspace), -1, *kspace.shape[-2:])
    return [
        {"data": volume[:, z, y], "y": y, "z": z, **fields}
        for z, y in np.ndindex(volume.shape[1:3])
        if only is None or y in only
    ]


@pytest.fixture(scope="session")
def mri():
    return SimpleNamespace(
        transform=transform,
        resized=resized,
        coil_images=coil_images,
        images_of=images_of,
        header=header,
        rows=rows,
        patient=PATIENT,
    )


def _acquisition(data, y=0, z=0, flags=(), trajectory=None, centre=None, directions=None, **fields):
    import ismrmrd

    trajectory = None if trajectory is None else np.asarray(trajectory, np.float32)
    acquisition = ismrmrd.Acquisition.from_array(np.asarray(data, np.complex64), trajectory)
    acquisition.center_sample = data.shape[-1] // 2 if centre is None else centre
    acquisition.idx.kspace_encode_step_1, acquisition.idx.kspace_encode_step_2 = y, z
    for flag in flags:
        acquisition.set_flag(flag if isinstance(flag, int) else getattr(ismrmrd, f"ACQ_{flag}"))
    if directions is not None:
        acquisition.read_dir[:], acquisition.phase_dir[:], acquisition.slice_dir[:] = directions
    acquisition.position[:] = fields.pop("position", (0, 0, 0))
    for name, value in fields.items():
        holder = acquisition.idx if hasattr(acquisition.idx, name) else acquisition
        if isinstance(value, tuple):
            getattr(holder, name)[: len(value)] = value
        else:
            setattr(holder, name, value)
    return acquisition


@pytest.fixture
def write_ismrmrd(tmp_path):
    import ismrmrd

    def write(lines, xml, name="scan.h5", group="dataset"):
        path = tmp_path / name
        with ismrmrd.File(path, "a") as file:
            file[group].acquisitions = [_acquisition(**line) for line in lines]
        with h5py.File(path, "a") as file:
            file[group].pop("xml", None)
            file[group].create_dataset("xml", data=[xml.encode()], dtype=h5py.string_dtype("ascii"))
        return path

    return write


@pytest.fixture
def write_stream(tmp_path):
    from ismrmrd.serialization import ProtocolSerializer

    def write(messages, xml, name="scan.mrd"):
        with (tmp_path / name).open("wb") as file, ProtocolSerializer(file) as serializer:
            file.write(struct.pack("<HI", 3, len(xml)) + xml.encode())
            for message in messages:
                serializer.serialize(_acquisition(**message) if isinstance(message, dict) else message)
        return tmp_path / name

    return write


def _twix_line(old, data, y=0, z=0, flags=(), centre=None, centres=(0, 0), directions=None, channels=None, **fields):
    from twixtools import mdh_def

    head = mdh_def.VB17_header() if old else mdh_def.Scan_header()
    head.UsedChannels, head.SamplesInScan = data.shape
    head.Counter.Lin, head.Counter.Par, (head.CenterLin, head.CenterPar) = y, z, centres
    head.CenterCol = data.shape[-1] // 2 if centre is None else centre
    mdh_def.set_flags(head, list(flags))
    place = head.SliceData.SlicePos
    place.Sag, place.Cor, place.Tra = fields.pop("position", (0, 0, 0))
    if directions is not None:
        readout, phase, normal = directions
        head.SliceData.Quaternion[:] = np.roll(Rotation.from_matrix(np.array([phase, readout, normal]).T).as_quat(), 1)
    for name, value in fields.items():
        name = {"slice": "Sli", "contrast": "Eco", "average": "Ave", "repetition": "Rep"}.get(name, name)
        setattr(head.Counter if hasattr(head.Counter, name) else head, name, value)
    blocks = [] if old else [bytes(head)]
    for channel, samples in zip(channels or range(len(data)), data, strict=True):
        before = head if old else mdh_def.Channel_header()
        before.ChannelId = channel
        blocks += [bytes(before), samples.astype("<c8").tobytes()]
    return b"".join(blocks)


def _twix_measurement(lines, settings, old, marked=True, derived=""):
    text = "".join(f"{key}\t = \t{value}\n" for key, value in settings.items())
    buffers = {
        "Config": f'<ParamString."tPatientName"> {{ "{PATIENT}" }}',
        "Meas": derived,
        "MeasYaps": f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###",
    }
    text = b"".join(f"{key}\0".encode() + struct.pack("<I", len(body)) + body.encode() for key, body in buffers.items())
    last = lines[-1] | {"flags": (*lines[-1].get("flags", ()), *["LASTSCANINMEAS"] * marked)}
    end = {"data": np.zeros((1, 16)), "flags": ["ACQEND"]}
    records = [line if isinstance(line, bytes) else _twix_line(old, **line) for line in (*lines[:-1], last, end)]
    return struct.pack("<II", 8 + len(text), len(buffers)) + text + b"".join(records)


@pytest.fixture
def write_twix(tmp_path):
    def write(lines, size=(32, 24), settings=None, old=False, before=(), marked=True, derived=""):
        """`size` is the image's (x, y), in pixels of 2 mm. `before` is an adjustment's lines, `derived` XProtocol."""
        protocol = {
            "sKSpace.lBaseResolution": size[0],
            "sKSpace.lPhaseEncodingLines": size[1],
            "sKSpace.ucDimension": "0x2",
            "sSliceArray.asSlice[0].dReadoutFOV": 2.0 * size[0],
            "sSliceArray.asSlice[0].dPhaseFOV": 2.0 * size[1],
            "sSliceArray.asSlice[0].dThickness": 2.0,
            "sRXSPEC.alDwellTime[0]": 10000,
        } | (settings or {})
        parts = [_twix_measurement(before, {"sRXSPEC.alDwellTime[0]": 5000}, old)] if before else []
        parts.append(_twix_measurement(lines, protocol, old, marked, derived))
        starts = 10240 + np.cumsum([0, *map(len, parts)])
        entries = (
            struct.pack("<8xQQ128s", at, len(part), PATIENT.encode()) for at, part in zip(starts, parts, strict=False)
        )
        directory = b"" if old else (struct.pack("<II", 0, len(parts)) + b"".join(entries)).ljust(10240, b"\0")
        (tmp_path / "meas.dat").write_bytes(directory + b"".join(parts))
        return tmp_path / "meas.dat"

    return write


@pytest.fixture
def write_fastmri(tmp_path):
    def write(kspace, xml, **more):
        with h5py.File(tmp_path / "file1000000.h5", "w") as file:
            file.update({"kspace": kspace.astype(np.complex64), "ismrmrd_header": xml, **more})
            file.attrs["patient_id"] = PATIENT
        return tmp_path / "file1000000.h5"

    return write
