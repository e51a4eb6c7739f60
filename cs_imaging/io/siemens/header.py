"""The few numbers that a reconstruction needs from a measurement's text header. Nothing else is parsed."""

import re
import struct
from dataclasses import dataclass

from cs_imaging import remarks
from cs_imaging._arrays import Array
from cs_imaging.data.protocol import MAX_SIZE, Encoding, Extent, Protocol, Trapezoid
from cs_imaging.data.timing import SIEMENS_TICK
from cs_imaging.errors import InputError

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_THREE_DIMENSIONAL = 4
_PATIENT_AXES = ("Sag", "Cor", "Tra")
# Up to this factor, more lines than the image needs are from rounding, and not from oversampling.
_ROUNDING = 1.03
# Echo trains round the number of lines up by less than this factor.
_ECHO_TRAINS = 1.12
# A noise line within a scan lasts this many seconds, whatever the scan's own bandwidth.
_NOISE_DURATION = 7680e-6
# From software XA on, every noise line has this dwell time instead.
_XA_NOISE_DWELL = 5e-6
_INVERSIONS = (1, 2)  # Of `ucInversion`: slice-selective, and not.
_TRAPEZOIDAL = 2  # Of `alRegridMode`.
_MAX_ECHOES = 128
# One coil in CoilSelects: its name, a scale for display, and the real and imaginary parts of its gain. Zero is blank.
_VALUE = rb"\{\s*([-+.\deE]{0,40})\s{0,80}\}\s*"
_COIL = re.compile(rb'\{\s*\{\s*"[^"]{0,80}"\s*\}\s*' + 3 * _VALUE + rb"\}\s*")
_COIL_SELECTS_BYTES = 2**17
_SEPARATE_REFERENCE = (4, 8)


@dataclass(frozen=True)
class Header:
    """`settings` is the operator's protocol (ASCCONV), and `derived` what the sequence made of it (XProtocol)."""

    settings: bytes
    derived: bytes

    @classmethod
    def of(cls, header: bytes) -> "Header":
        """From a header: its length, a count, and that many buffers, each with a name and a length."""
        buffers, offset = {}, 8
        for _ in range(struct.unpack_from("<I", header, 4)[0]):
            end = header.index(b"\0", offset, offset + 64)
            (length,) = struct.unpack_from("<I", header, end + 1)
            buffers[header[offset:end]] = header[end + 5 : end + 5 + length]
            offset = end + 5 + length
        return cls(buffers.get(b"MeasYaps", b""), buffers.get(b"Meas", b""))

    def setting(self, name: str, default: float = 0.0, *, signed: bool = False) -> float:
        found = re.search(re.escape(name).encode() + rb"[ \t]{0,80}=[ \t]{0,80}(\S{1,40})", self.settings)
        return _number(found, default, signed)

    def parameter(self, name: str, default: float = 0.0, *, signed: bool = False) -> float:
        start = rf'\."{name}">\s{{0,80}}\{{\s{{0,80}}(?:<Precision> \d+\s{{1,80}})?'
        return _number(re.search(start.encode() + rb"(-?[\d.]{1,40})", self.derived), default, signed)

    def gains(self, coil_select: int) -> tuple[complex, ...]:
        """The raw data correction factors of one selection of coils, in the order of the channels."""
        start = self.derived.find(b'."CoilSelects"')
        text = self.derived[start : start + _COIL_SELECTS_BYTES] if start >= 0 else b""
        selections: list[list[complex]] = []
        end = 0
        for coil in _COIL.finditer(text):
            if selections and b"<Param" in text[end : coil.start()]:
                break
            if coil.start() > end:
                selections.append([])
            selections[-1].append(complex(float(coil[2] or 0), float(coil[3] or 0)))
            end = coil.end()
        chosen = selections[coil_select] if coil_select < len(selections) else []
        return tuple(chosen) if all(1e-9 < abs(gain) < 1e9 for gain in chosen) else ()

    def noise_dwell(self, samples: Array, within_scan: bool) -> Array | float:
        """Seconds between the samples of noise lines of these lengths."""
        if (
            re.search(rb'BaselineString[ \t]{0,80}=[ \t]{0,80}"{1,2}NX', self.settings)
            or b'"syngo MR XA' in self.derived
        ):
            return _XA_NOISE_DWELL
        return _NOISE_DURATION / samples if within_scan else self.dwell

    @property
    def table_offset(self) -> tuple[float, ...]:
        """Where the magnet's centre, from which a line's position is counted, lay in the patient."""
        offset = [self.setting(f"\nlScanRegionPos{axis}", signed=True) for axis in _PATIENT_AXES]
        if not any(offset):
            offset = [self.parameter(f"lGlobalTablePos{axis}", signed=True) for axis in _PATIENT_AXES]
        return tuple(offset)

    @property
    def is_pulseq(self) -> bool:
        """Pulseq runs any sequence under one protocol, which therefore says little about it."""
        return bool(re.search(rb'(?i)tSequenceFileName[^\n]{0,200}pulseq|tFree[^\n]{0,400}\.seq"', self.settings))

    @property
    def dwell(self) -> float:
        """Seconds between samples."""
        return self.setting("sRXSPEC.alDwellTime[0]") / 1e9

    @property
    def views(self) -> tuple[float, float, float]:
        """Millimetres along the readout, the phase and the slice or slab."""
        x, y, z = (self.setting(f"sSliceArray.asSlice[0].d{name}") for name in ("ReadoutFOV", "PhaseFOV", "Thickness"))
        return x, y, z

    def protocol(self) -> Protocol:
        """The header has its times in microseconds."""
        field = self.setting("sProtConsistencyInfo.flNominalB0") or self.parameter("flMagneticFieldStrength") or None
        if self.is_pulseq:
            return Protocol(field_strength=field)
        echoes = range(min(int(self.setting("\nlContrasts", 1)), _MAX_ECHOES))
        inversion = self.setting("\nalTI[0]") * (self.setting("sPrepPulses.ucInversion") in _INVERSIONS)
        names = ("RampupTime", "FlattopTime", "RampdownTime", "DelaySamplesTime")
        up, flat, down, delay = (self.parameter(f"alRegrid{name}") / 1e6 for name in names)
        duration = self.parameter("aflRegridADCDuration") / 1e6
        ramps = Trapezoid(ramp_up=up, flat_top=flat, ramp_down=down, delay=delay, duration=duration)
        return Protocol(
            echo_times=tuple(time / 1e6 for echo in echoes if (time := self.setting(f"\nalTE[{echo}]"))),
            repetition_time=self.setting("\nalTR[0]") / 1e6 or None,
            inversion_times=(inversion / 1e6,) if inversion else (),
            flip_angle=self.setting("\nadFlipAngleDegree[0]") or None,
            field_strength=field,
            echo_spacing=self.parameter("lEchoSpacing") / 1e6 or None,
            ramp_sampling=ramps if self.parameter("alRegridMode") == _TRAPEZOIDAL else None,
        )

    def encoding(self, centre_line: int, centre_partition: int, name: str) -> Encoding:
        width, height, depth = self.views
        if self.is_pulseq:
            x, y, z = (Extent(1, view, 1, view) for view in self.views)
            return Encoding(x=x, y=y, z=z, tick=SIEMENS_TICK)
        if self.setting("sSpecPara.lVectorSize"):
            raise InputError(
                f"{name} is a spectroscopy scan, not an image. Use a spectroscopy package such as spec2nii."
            )
        columns, lines = self.setting("sKSpace.lBaseResolution"), self.setting("sKSpace.lPhaseEncodingLines")
        if not (width and height and columns >= 1 and lines >= 1):
            raise InputError(f"{name} has no matrix or field of view in its protocol. Export it again.")
        oversampling = self.parameter("flReadoutOSFactor", 2)
        wider = self._phase_oversampling(
            lines / (columns * height / width * self.setting("sKSpace.dPhaseResolution", 1))
        )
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
            acceleration=(self.setting("sPat.lAccelFactPE", 1), self.setting("sPat.lAccelFact3D", 1)),
            tick=SIEMENS_TICK,
            offset=self.table_offset,
        )

    def _phase_oversampling(self, implied: float) -> float:
        """The header's factor, or else the one `implied` by the protocol's number of lines, which includes it."""
        names = ("phaseOversampling", "flPhaseOS")
        stated = self.setting("sKSpace.dPhaseOversamplingForDialog")
        stated = next((value for name in names if (value := self.parameter(name))), stated)
        if not stated and not any(f'."{name}"'.encode() in self.derived for name in names):
            if implied <= _ROUNDING:
                return 1.0
            remarks.note(f"The number of lines shows a phase oversampling of {implied - 1:.0%}.")
            return implied
        if implied > _ECHO_TRAINS * (1 + stated):
            remarks.warn(
                f"The header states a phase oversampling of {stated:.0%}, which was used, but has lines for "
                f"{implied - 1:.0%}. The image may be stretched along y: compare it with the scanner's own."
            )
        return 1 + stated

    def _limits(self, counter: str) -> tuple[int, int] | None:
        count = _size(self.parameter(f"iNoOfFourier{counter}"))
        return (0, count - 1) if count > 1 else None


def _number(match: re.Match[bytes] | None, default: float, signed: bool) -> float:
    """The number that was matched, which older software writes in hexadecimal."""
    text = match[1] if match else b""
    try:
        value = float(int(text, 16) if text.startswith(b"0x") else text)
    except ValueError:
        return default
    return value if 1e-9 < (abs(value) if signed else value) < 1e9 else default


def _size(value: float) -> int:
    return max(1, round(min(value, MAX_SIZE)))
