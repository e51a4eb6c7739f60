"""ISMRMRD as a stream of messages, which is what `ismrmrd_hdf5_to_stream` and Gadgetron write."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data import Image
from cs_imaging.data.raw import Readouts, Source, cut_off, record_type
from cs_imaging.data.stored import FileState
from cs_imaging.errors import InputError
from cs_imaging.io.ismrmrd.acquisitions import to_readouts
from cs_imaging.io.ismrmrd.images import to_image
from cs_imaging.limits import parsing, require_memory

_CONFIG_FILE, _CONFIG_TEXT, _HEADER, _CLOSE, _TEXT = 1, 2, 3, 4, 5
_ACQUISITION, _IMAGE, _WAVEFORM, _ARRAY = 1008, 1022, 1026, 1030
_NUMBER_TYPES = dict(enumerate(("<u2", "<i2", "<u4", "<i4", "<f4", "<f8", "<c8", "<c16"), start=1))

_VECTOR = ("<f4", 3)
_PLACE = ("position", "read_dir", "phase_dir", "slice_dir")
_STEPS = ("kspace_encode_step_1", "kspace_encode_step_2")
_COUNTERS = ("average", "slice", "contrast", "phase", "repetition", "set")
_ACQUISITION_HEAD = record_type(
    340,
    flags=(2, "<u8"),
    measurement_uid=(10, "<u4"),
    acquisition_time_stamp=(18, "<u4"),
    physiology_time_stamp=(22, ("<u4", 3)),
    number_of_samples=(34, "<u2"),
    active_channels=(38, "<u2"),
    channel_mask=(40, ("<u8", 16)),
    discard_pre=(168, "<u2"),
    discard_post=(170, "<u2"),
    center_sample=(172, "<u2"),
    encoding_space_ref=(174, "<u2"),
    trajectory_dimensions=(176, "<u2"),
    sample_time_us=(178, "<f4"),
    **{name: (182 + 12 * index, _VECTOR) for index, name in enumerate(_PLACE)},
    patient_table_position=(230, _VECTOR),
    idx=(242, [*((name, "<u2") for name in (*_STEPS, *_COUNTERS, "segment")), ("user", "<u2", 8)]),
)
_IMAGE_HEAD = record_type(
    198,
    data_type=(2, "<u2"),
    flags=(4, "<u8"),
    matrix_size=(16, ("<u2", 3)),
    field_of_view=(22, _VECTOR),
    channels=(34, "<u2"),
    **{name: (36 + 12 * index, _VECTOR) for index, name in enumerate(_PLACE)},
    **{name: (96 + 2 * index, "<u2") for index, name in enumerate(_COUNTERS)},
    acquisition_time_stamp=(108, "<u4"),
    physiology_time_stamp=(112, ("<u4", 3)),
    image_type=(124, "<u2"),
    image_series_index=(128, "<u2"),
)


@dataclass(frozen=True)
class _Messages(Source):
    """A line's record is the offset of its samples, which follow its trajectory."""

    def samples(self, lines: Array) -> Array:
        return self.at_offsets(lines["record"], (int(lines["coils"][0]), int(lines["samples"][0])), "<c8")

    def positions(self, lines: Array) -> Array:
        samples, dimensions = int(lines["samples"][0]), int(lines["dimensions"][0])
        return self.at_offsets(lines["record"] - 4 * samples * dimensions, (samples, dimensions), "<f4")


class _Cursor:
    """Moves through a file, and never past its end."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self.file, self.left = file, size

    def skip(self, count: int) -> None:
        self._spend(count)
        self.file.seek(count, 1)

    def take(self, count: int) -> bytes:
        self._spend(count)
        return self.file.read(count)

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def _spend(self, count: int) -> None:
        if count > self.left:
            raise EOFError
        self.left -= count


def read(path: Path) -> Readouts | Image:
    """The raw data of the stream, or else its images."""
    state = FileState.of(path)
    xml, heads, offsets, images = b"", bytearray(), [], []
    with parsing(path, "an ISMRMRD stream"), path.open("rb") as file:
        if file.read(5) == b"yardl":
            raise InputError(f"{path} is MRD version 2, which is not read. Convert it with mrd_to_ismrmrd.")
        file.seek(0)
        cursor = _Cursor(file, state.size)
        try:
            while (kind := cursor.numbers("<H")[0]) != _CLOSE:
                if kind == _HEADER:
                    xml = cursor.take(*cursor.numbers("<I"))
                elif kind == _ACQUISITION:
                    head = cursor.take(_ACQUISITION_HEAD.itemsize)
                    samples, coils, dimensions = struct.unpack_from("<34xH2xH136xH", head)
                    offset = file.tell() + 4 * samples * dimensions
                    cursor.skip(samples * (4 * dimensions + 8 * coils))
                    heads += head
                    offsets.append(offset)
                elif kind == _IMAGE:
                    images.append(_image(cursor))
                else:
                    _skip(cursor, kind)
        except EOFError:
            raise cut_off(str(path), f"{len(offsets)} lines and {len(images)} images were read") from None
        if images and not offsets:
            return _series(images, _Messages(state))
        if not offsets:
            raise InputError(f"{path} holds neither acquisitions nor images. Choose the scan's own file.")
        if not xml:
            raise InputError(f"{path} holds acquisitions but no XML header, which says how they lie. Export it again.")
        return to_readouts(_Messages(state), np.frombuffer(heads, _ACQUISITION_HEAD), np.array(offsets), xml)


def _image(cursor: _Cursor) -> tuple[Array, int]:
    """An image's header, and the offset of its values."""
    head = np.frombuffer(cursor.take(_IMAGE_HEAD.itemsize), _IMAGE_HEAD)[0]
    cursor.skip(*cursor.numbers("<Q"))
    offset = cursor.file.tell()
    shape, dtype = _layout(head)
    cursor.skip(math.prod(shape) * np.dtype(dtype).itemsize)
    return head, offset


def _layout(head: Array) -> tuple[tuple[int, ...], str]:
    return (int(head["channels"]), *map(int, head["matrix_size"][::-1])), _NUMBER_TYPES[int(head["data_type"])]


def _series(images: list[tuple[Array, int]], source: Source) -> Image:
    heads, offsets = zip(*images, strict=True)
    name = str(source.file.path)
    if len({(int(head["image_series_index"]), _layout(head)) for head in heads}) > 1:
        raise InputError(f"{name} holds several series. Convert it with ismrmrd_stream_to_hdf5, and use --variable.")
    require_memory(4 * source.file.size, name)
    return to_image(np.array(heads), source.at_offsets(np.array(offsets), *_layout(heads[0])), name)


def _skip(cursor: _Cursor, kind: int) -> None:
    if kind == _CONFIG_FILE:
        cursor.skip(1024)
    elif kind in (_CONFIG_TEXT, _TEXT):
        cursor.skip(*cursor.numbers("<I"))
    elif kind == _WAVEFORM:
        cursor.skip(4 * math.prod(cursor.numbers("<28xHH8x")))
    elif kind == _ARRAY:
        number_type, _, rank = cursor.numbers("<3H")
        cursor.skip(math.prod(cursor.numbers(f"<{min(rank, 16)}Q")) * np.dtype(_NUMBER_TYPES[number_type]).itemsize)
    else:
        raise ValueError(f"unknown message {kind}")
