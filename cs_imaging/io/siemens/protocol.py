"""The few numbers that a reconstruction needs from a measurement's text header. Nothing else is parsed."""

import re
import struct
from dataclasses import dataclass

from cs_imaging.errors import InputError
from cs_imaging.io.raw.encoding import MAX_SIZE, Encoding, Extent

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_THREE_DIMENSIONAL = 4
# Up to this factor, more lines than the image needs are from rounding, and not from oversampling.
_ROUNDING = 1.03
_SEPARATE_REFERENCE = (4, 8)


@dataclass(frozen=True)
class Protocol:
    """`settings` is the operator's protocol (ASCCONV), and `derived` what the sequence made of it (XProtocol)."""

    settings: bytes
    derived: bytes

    @classmethod
    def of(cls, header: bytes) -> "Protocol":
        """From a header: its length, a count, and that many buffers, each with a name and a length."""
        buffers, offset = {}, 8
        for _ in range(struct.unpack_from("<I", header, 4)[0]):
            end = header.index(b"\0", offset, offset + 64)
            (length,) = struct.unpack_from("<I", header, end + 1)
            buffers[header[offset:end]] = header[end + 5 : end + 5 + length]
            offset = end + 5 + length
        return cls(buffers.get(b"MeasYaps", b""), buffers.get(b"Meas", b""))

    def setting(self, name: str, default: float = 0.0) -> float:
        return _number(
            re.search(re.escape(name).encode() + rb"[ \t]{0,80}=[ \t]{0,80}(\S{1,40})", self.settings), default
        )

    def parameter(self, name: str, default: float = 0.0) -> float:
        start = rf'\."{name}">\s{{0,80}}\{{\s{{0,80}}(?:<Precision> \d+\s{{1,80}})?'
        return _number(re.search(start.encode() + rb"([\d.]{1,40})", self.derived), default)

    @property
    def is_pulseq(self) -> bool:
        """Pulseq runs any sequence under one protocol, which therefore says little about it."""
        return bool(re.search(rb'(?i)tSequenceFileName[^\n]{0,200}pulseq|tFree[^\n]{0,400}\.seq"', self.settings))

    @property
    def dwell(self) -> float:
        """Microseconds between samples."""
        return self.setting("sRXSPEC.alDwellTime[0]") / 1000

    @property
    def views(self) -> tuple[float, float, float]:
        """Millimetres along the readout, the phase and the slice or slab."""
        x, y, z = (self.setting(f"sSliceArray.asSlice[0].d{name}") for name in ("ReadoutFOV", "PhaseFOV", "Thickness"))
        return x, y, z

    def encoding(self, centre_line: int, centre_partition: int, name: str) -> Encoding:
        if self.setting("sSpecPara.lVectorSize"):
            raise InputError(
                f"{name} is a spectroscopy scan, not an image. Use a spectroscopy package such as spec2nii."
            )
        width, height, depth = self.views
        columns, lines = self.setting("sKSpace.lBaseResolution"), self.setting("sKSpace.lPhaseEncodingLines")
        if not (width and height and columns >= 1 and lines >= 1):
            raise InputError(f"{name} has no matrix or field of view in its protocol. Export it again.")
        oversampling = self.parameter("flReadoutOSFactor", 2)
        # The protocol's number of lines includes the phase oversampling, which the header does not always state.
        wider = lines / (columns * height / width * self.setting("sKSpace.dPhaseResolution", 1))
        wider = 1 + self.parameter("phaseOversampling", wider - 1 if wider > _ROUNDING else 0)
        x = Extent(_size(columns * oversampling), width * oversampling, _size(columns), width)
        # The scanner's image has square pixels, whatever the phase resolution.
        rows = _size(columns * height / width)
        y = Extent(_size(lines), height * wider, rows, height, self._limits("Lines"), centre_line or None)
        z = Extent(1, depth, 1, depth)
        if self.setting("sKSpace.ucDimension") == _THREE_DIMENSIONAL:
            partitions = _size(self.setting("sKSpace.lPartitions"))
            planes = _size(self.setting("sKSpace.lImagesPerSlab", partitions))
            deeper = 1 + self.setting("sKSpace.dSliceOversamplingForDialog")
            z = Extent(partitions, depth * deeper, planes, depth, self._limits("Partitions"), centre_partition or None)
        return Encoding(
            x=x,
            y=y,
            z=z,
            trajectory=_TRAJECTORIES.get(int(self.setting("sKSpace.ucTrajectory", 1)), "other"),
            separate_calibration=self.setting("sPat.ucRefScanMode") in _SEPARATE_REFERENCE,
            multiband=int(self.setting("sSliceAcceleration.lMultiBandFactor", 1)),
            mirrored=True,
            planned={
                "slice": int(self.setting("sSliceArray.lSize")),
                "repetition": int(self.setting("\nlRepetitions")) + 1,
            },
        )

    def _limits(self, counter: str) -> tuple[int, int] | None:
        count = _size(self.parameter(f"iNoOfFourier{counter}"))
        return (0, count - 1) if count > 1 else None


def _number(match: re.Match[bytes] | None, default: float) -> float:
    """The positive number that was matched, which older software writes in hexadecimal."""
    text = match[1] if match else b""
    try:
        value = float(int(text, 16) if text.startswith(b"0x") else text)
    except ValueError:
        return default
    return value if 1e-9 < value < 1e9 else default


def _size(value: float) -> int:
    return max(1, round(min(value, MAX_SIZE)))
