"""ISMRMRD's XML header, which fastMRI's files carry too. Real headers often break the schema, so none is applied."""

from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from cs_imaging.data.protocol import MAX_SIZE, Encoding, Extent, Protocol, Trapezoid
from cs_imaging.data.timing import SIEMENS_TICK
from cs_imaging.errors import InputError

_LARGEST_NUMBER = 1e30
# A stronger field than any magnet has is in other units.
_MAX_TESLA = 30
_HERTZ_PER_TESLA = 42.577e6
_EPI = "encoding/trajectoryDescription"


def read_encoding(root: Element, name: str, index: int = 0, or_else: int | None = None) -> Encoding:
    """Encoding number `index` of the header; `or_else` is taken if there is no such."""
    encodings = root.findall("{*}encoding")
    if index >= len(encodings) and or_else is not None:
        index = or_else
    if index >= len(encodings):
        raise InputError(f"{name}: its XML header does not describe the encoding of its data. Convert the scan again.")
    node = encodings[index]
    trajectory = _text(node, "trajectory") or "cartesian"
    if _text(node, "trajectoryDescription/identifier") == "conventionalepi":
        trajectory = "epi"
    bands = (
        _number(node, "parallelImaging/multiband/multiband_factor"),
        _parameter(root, "userParameters", "multibandfactor"),
    )
    counters = {"slice": "slice", "repetition": "repetition", "phase": "phase", "set": "set", "echo": "contrast"}
    planned = {counter: _limits(node, tag) for counter, tag in counters.items()}
    siemens = _text(root, "acquisitionSystemInformation/systemVendor").startswith("siemens")
    along_y, along_z = (
        _number(node, f"parallelImaging/accelerationFactor/kspace_encoding_step_{step}") for step in (1, 2)
    )
    return Encoding(
        x=_extent(node, "x", name),
        y=_extent(node, "y", name),
        z=_extent(node, "z", name),
        trajectory=trajectory if trajectory in {"cartesian", "epi", "radial", "goldenangle", "spiral"} else "other",
        separate_calibration=_text(node, "parallelImaging/calibrationMode") in {"separate", "external"},
        multiband=max(1, *map(int, bands)),
        mirrored=siemens,
        planned={counter: limits[1] - limits[0] + 1 for counter, limits in planned.items() if limits},
        acceleration=(max(1.0, along_y), max(1.0, along_z)),
        offset=tuple(_signed(root, f"measurementInformation/relativeTablePosition/{axis}") for axis in "xyz"),
        tick=SIEMENS_TICK if siemens else None,
    )


def read_protocol(root: Element) -> Protocol:
    """The header has its times in milliseconds, and those of EPI's readout gradient in microseconds."""

    def seconds(tag: str) -> tuple[float, ...]:
        times = (_number(node, ".") / 1000 for node in root.iterfind(f"{{*}}sequenceParameters/{{*}}{tag}"))
        return tuple(time for time in times if time)

    names = ("rampuptime", "flattoptime", "rampdowntime", "acqdelaytime", "dwelltime")
    up, flat, down, delay, dwell = (_parameter(root, _EPI, name) / 1e6 for name in names)
    duration = dwell * _parameter(root, _EPI, "numsamples")
    ramps = Trapezoid(ramp_up=up, flat_top=flat, ramp_down=down, delay=delay, duration=duration)
    field = _number(root, "acquisitionSystemInformation/systemFieldStrength_T")
    if field > _MAX_TESLA:
        field = _number(root, "experimentalConditions/H1resonanceFrequency_Hz") / _HERTZ_PER_TESLA
    return Protocol(
        echo_times=seconds("TE"),
        repetition_time=next(iter(seconds("TR")), None),
        inversion_times=seconds("TI"),
        flip_angle=_number(root, "sequenceParameters/flipAngle_deg") or None,
        field_strength=field if 0 < field <= _MAX_TESLA else None,
        echo_spacing=next(iter(seconds("echo_spacing")), None),
        ramp_sampling=ramps if delay < up and duration else None,
    )


def parse(stored: object, name: str) -> Element:
    """From the header as h5py or a stream gives it."""
    if isinstance(stored, np.ndarray):
        stored = stored.tobytes() if stored.dtype.itemsize == 1 or not stored.size else stored.flat[0]
    text = stored if isinstance(stored, str) else bytes(stored).decode(errors="replace")  # type: ignore[call-overload]
    if "<!DOCTYPE" in text:  # The only place where entities can be defined.
        raise InputError(f"{name}: its XML header has a DOCTYPE, whose entities are not expanded. Remove it.")
    try:
        return fromstring(text.strip("\0\ufeff \t\r\n"))
    except ParseError as error:
        raise InputError(f"{name}: its XML header is damaged at line {error.position[0]}. Convert it again.") from None


def _text(node: Element, path: str) -> str:
    return node.findtext(_in_any_namespace(path), "").strip().lower()


def _in_any_namespace(path: str) -> str:
    return "/".join(tag if tag in (".", "*") else "{*}" + tag for tag in path.split("/"))


def _parameter(root: Element, path: str, name: str) -> float:
    """The value of the user parameter under `path` whose name is `name`, but for case and underscores; or 0."""
    parameters = root.iterfind(_in_any_namespace(f"{path}/*"))
    return next((_number(each, "value") for each in parameters if _text(each, "name").replace("_", "") == name), 0.0)


def _signed(node: Element, path: str) -> float:
    """The number there, or 0 for one that is missing or unusable."""
    try:
        value = float(_text(node, path))
    except ValueError:
        return 0.0
    return value if abs(value) < _LARGEST_NUMBER else 0.0


def _number(node: Element, path: str) -> float:
    return max(0.0, _signed(node, path))


def _limits(node: Element, counter: str) -> tuple[int, int] | None:
    first, last = (int(_number(node, f"encodingLimits/{counter}/{end}")) for end in ("minimum", "maximum"))
    return (first, last) if first < last < MAX_SIZE else None


def _extent(node: Element, axis: str, name: str) -> Extent:
    encoded, matrix = (round(_number(node, f"{space}/matrixSize/{axis}")) for space in ("encodedSpace", "reconSpace"))
    if axis == "z":
        encoded = encoded or 1
    if not 0 < encoded <= MAX_SIZE or matrix > MAX_SIZE:
        raise InputError(f"{name}: its XML header has no usable matrix size along {axis}. Convert the scan again.")
    counter = {"x": "kspace_encoding_step_0", "y": "kspace_encoding_step_1", "z": "kspace_encoding_step_2"}[axis]
    encoded_view = _number(node, f"encodedSpace/fieldOfView_mm/{axis}")
    return Extent(
        encoded=encoded,
        encoded_view=encoded_view,
        matrix=matrix or encoded,
        view=_number(node, f"reconSpace/fieldOfView_mm/{axis}") if matrix else encoded_view,
        limits=_limits(node, counter),
        # Writers that do not know the centre leave it at zero.
        centre=min(int(_number(node, f"encodingLimits/{counter}/center")), MAX_SIZE) or None,
    )
