"""The binary layout of a twix file: its measurements, and the header of each line in them."""

import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.raw import Source, cut_off, record_type
from cs_imaging.errors import InputError
from cs_imaging.io.siemens.header import Header

END, SYNCHRONISATION, LAST_IN_MEASUREMENT = 1 << 0, 1 << 5, 1 << 11
# A measurement's text header is this long at most. Real ones have a few megabytes.
_LARGEST_HEADER = 2**26
_ENTRY_BYTES = 152
# Up to this many bytes of padding and closing records follow a measurement's last line.
_TRAILER_BYTES = 2**12
OWN_COUNTERS = ("Ida", "Idb", "Idc", "Idd", "Ide")
_COUNTERS = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", *OWN_COUNTERS)


@dataclass(frozen=True)
class Layout:
    """How a generation of the software stores a line.

    Attributes:
        head: The line's header.
        before_line: The bytes before the first coil's block. VB has none: it repeats the header for each coil.
        before_coil: The bytes of a coil's block that come before its samples.
        channel: Where in those its channel number is.
    """

    head: np.dtype[Any]
    before_line: int
    before_coil: int
    channel: int


def _head(size: int, flags: int, place: int, **table: tuple[int, str]) -> np.dtype[Any]:
    return record_type(
        size,
        **table,
        TimeStamp=(12, "<u4"),
        PMUTimeStamp=(16, "<u4"),
        flags=(flags, "<u8"),
        SamplesInScan=(flags + 8, "<u2"),
        UsedChannels=(flags + 10, "<u2"),
        **{name: (flags + 12 + 2 * index, "<u2") for index, name in enumerate(_COUNTERS)},
        CutOff=(flags + 40, ("<u2", 2)),
        CenterCol=(flags + 44, "<u2"),
        CoilSelect=(flags + 46, "<u2"),
        CenterLin=(flags + 56, "<u2"),
        CenterPar=(flags + 58, "<u2"),
        SlicePos=(place, ("<f4", 3)),
        Quaternion=(place + 12, ("<f4", 4)),
    )


_VB = Layout(_head(128, flags=20, place=96, PTABPosNeg=(126, "<u2")), before_line=0, before_coil=128, channel=124)
_VD = Layout(_head(192, flags=40, place=100, PTABPosZ=(32, "<i4")), before_line=192, before_coil=32, channel=24)


@dataclass(frozen=True)
class Twix(Source):
    """A line's record is the offset of its header.

    Attributes:
        gains: For each coil, the factor that brings a line with another gain to that of the rest, if it is known.
    """

    layout: Layout
    gains: tuple[complex, ...] = ()

    def samples(self, lines: Array) -> Array:
        blocks = self._blocks(lines)
        if (blocks["channel"] != blocks["channel"][0]).any():
            raise InputError(f"{self.file.path} is damaged, or its coils change within a slice. Export it again.")
        samples = blocks["samples"]
        with np.errstate(invalid="ignore", over="ignore"):  # The caller counts what is not finite.
            if lines["other_gain"].any() and len(self.gains) == samples.shape[1]:
                samples *= np.where(lines["other_gain"][:, None], self.gains, 1).astype(np.complex64)[..., None]
            samples[lines["negated"]] *= -1
        return samples

    def channels(self, line: Array) -> list[int]:
        return list(self._blocks(line[None])["channel"][0])

    def _blocks(self, lines: Array) -> Array:
        count, layout = int(lines["samples"][0]), self.layout
        block = record_type(
            layout.before_coil + 8 * count,
            channel=(layout.channel, "<u2"),
            samples=(layout.before_coil, ("<c8", (count,))),
        )
        return self.at_offsets(lines["record"] + layout.before_line, (int(lines["coils"][0]),), block)


@dataclass(frozen=True, eq=False)
class Measurement:
    header: Header
    heads: Array
    offsets: Array


def directory(file: BinaryIO, size: int) -> tuple[Layout, list[tuple[int, int]]]:
    """The layout, and the start and length of each measurement. Adjustments come first, and the scan itself last."""
    first, count = struct.unpack("<II", file.read(8))
    if first:  # VB holds one measurement, and starts with the length of its header.
        return _VB, [(0, size)]
    # The rest of each entry has the patient's name.
    return _VD, [struct.unpack_from("<QQ", file.read(_ENTRY_BYTES), 8) for _ in range(count)]


def read_measurement(file: BinaryIO, source: Twix, start: int, stated_length: int) -> Measurement:
    size, layout, name = source.file.size, source.layout, str(source.file.path)
    file.seek(min(start, size))
    length = int.from_bytes(file.read(4), "little")
    if start + max(length, 8) > size:
        raise cut_off(name, "0 lines were read, since it ends within its header")
    if length > _LARGEST_HEADER:
        raise ValueError("its header is too long")
    file.seek(start)
    header = Header.of(file.read(length))

    heads, offsets, offset, finished = bytearray(), list[int](), start + length, False
    fields = struct.Struct(f"<I{layout.head.fields['flags'][1] - 4}xQHH")  # type: ignore[index]
    while True:
        file.seek(offset)
        head = file.read(layout.head.itemsize)
        if len(head) < layout.head.itemsize:  # Some tools that edit these files drop the closing record.
            break
        stated, flags, samples, coils = fields.unpack_from(head)
        if flags & END:
            left = min(start + stated_length, size) - offset - layout.before_line - layout.before_coil * coils
            if not finished and left > _TRAILER_BYTES + 8 * coils * samples:
                remarks.warn(
                    f"{name} marks its end after {len(offsets)} lines, with more data to come, which was not read. "
                    "It may be damaged: copy or export it again."
                )
            finished = True
            break
        # The stated length shares its word with other bits, and is wrong where lines were packed together.
        step = (
            stated % 2**25
            if flags & SYNCHRONISATION
            else layout.before_line + coils * (layout.before_coil + 8 * samples)
        )
        if not (step and (coils or flags & SYNCHRONISATION)) or offset + step > size:
            finished = False
            break
        if not flags & SYNCHRONISATION:
            heads += head
            offsets.append(offset)
            finished = bool(flags & LAST_IN_MEASUREMENT)
        offset += step
    if not finished:
        raise cut_off(name, f"{len(offsets)} whole lines were read, and its end is missing")
    return Measurement(header, np.frombuffer(heads, layout.head), np.array(offsets, np.int64))
