"""Pulseq's sequence files (.seq), through PyPulseq. Their text is parsed as numbers, and never evaluated."""

import re
import tempfile
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging.data.sequence import ADC, PulseSequence
from cs_imaging.errors import InputError
from cs_imaging.limits import require_memory

# A pulse whose use the file does not state excites up to this flip angle in degrees, and refocuses above it.
_MAX_EXCITATION = 90.5
# Before an excitation, a pulse above this angle inverts, and a smaller one saturates fat.
_MIN_INVERSION = 135
# Where a block has the numbers of its events.
_RF_COLUMN, _ADC_COLUMN = 1, 5
# PyPulseq holds about this many bytes for each sample of an ADC or of a shape.
_BYTES_PER_SAMPLE = 200
_HEAD_BYTES = 2**16


def read(path: Path) -> PulseSequence:
    try:
        with path.open("rb") as file:
            text = file.read(_HEAD_BYTES)
            if b"[VERSION]" not in text:
                raise InputError(f"{path} is not a Pulseq sequence. Give the .seq file that the scan was run with.")
            text += file.read()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check --sequence.") from None
    try:
        import pypulseq
    except ImportError:
        raise InputError("--sequence needs PyPulseq. Install it with: pip install 'cs-imaging[pulseq]'") from None
    require_memory(_BYTES_PER_SAMPLE * sum(map(int, re.findall(rb"num_samples +(\d{1,18})", text))), str(path))
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            # PyPulseq never stops reading a last shape that no blank line follows.
            (copy := Path(folder, "sequence.seq")).write_bytes(text.decode("ascii", "ignore").encode() + b"\n\n")
            sequence = pypulseq.Sequence()
            sequence.read(str(copy))
            return _described(sequence, str(path))
    except InputError:
        raise
    except Exception as error:  # PyPulseq has no error of its own: a damaged file fails wherever it is first used.
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        raise InputError(
            f"{path} is damaged, or too new for the installed PyPulseq ({reason}). Write it again, or update PyPulseq."
        ) from None


def _described(sequence: Any, name: str) -> PulseSequence:
    _state_uses(sequence)
    adcs = _adcs(sequence)
    if not len(adcs):
        raise InputError(f"{name} has no ADC event, so it acquires nothing. Give the sequence of the scan.")
    require_memory(_BYTES_PER_SAMPLE * int(adcs["samples"].sum()), name)
    k = sequence.calculate_kspace()[0].T
    if not np.isfinite(k).all():
        raise ValueError("its trajectory is not finite")
    labels = {label: np.asarray(values) for label, values in sequence.evaluate_labels(evolution="adc").items()}
    stated = sequence.definitions.get("FOV", ())
    fov = np.zeros(3)
    if not isinstance(stated, str) and np.isfinite(stated).all():
        stated = np.abs(np.repeat(stated, 2) if np.ndim(stated) == 0 else stated[:3])
        fov[: len(stated)] = stated
    return PulseSequence(name, adcs, labels, k, fov / 1000 if fov.max() > 1 else fov)  # Older files have millimetres.


def _flip_angle(pulse: Any) -> float:
    return 360 * abs(np.sum((pulse.signal[1:] + pulse.signal[:-1]) / 2 * np.diff(pulse.t)))


def _state_uses(sequence: Any) -> None:
    """PyPulseq takes a pulse of undefined use for an excitation, which would misplace every spin echo."""
    library = sequence.rf_library
    angles = {key: _flip_angle(sequence.rf_from_lib_data(values)) for key, values in library.data.items()}
    uses = {key: library.type.get(key, "u") for key in angles}
    uses |= {key: "e" if angles[key] <= _MAX_EXCITATION else "r" for key, use in uses.items() if use == "u"}
    if "e" not in uses.values():  # Some pulse must excite.
        uses |= {key: "e" for key, angle in angles.items() if angle < min(angles.values()) + 1}
    # A large pulse that no ADC ever follows prepares the next excitation. A dummy shot's refocusing pulse does not.
    events = np.array(list(sequence.block_events.values()))
    pulses = events[np.maximum.accumulate(np.arange(len(events)) * (events[:, _RF_COLUMN] > 0)), _RF_COLUMN]
    read = set(pulses[events[:, _ADC_COLUMN] > 0].tolist())
    played = events[events[:, _RF_COLUMN] > 0, _RF_COLUMN].tolist()
    for key, after in dict(pairwise(played)).items():
        if uses[key] == "r" and uses[after] != "r" and key not in read:
            uses[key] = "i" if angles[key] > _MIN_INVERSION else "s"
    library.type.update(uses)
    sequence.block_cache.clear()


def _adcs(sequence: Any) -> Array:
    from pypulseq import calc_rf_center

    rows, gradients = [], [each for each in sequence.get_gradients() if each is not None]
    now, excited, in_phase, inversion_time, flip_angle, offset = 0.0, np.nan, np.nan, 0.0, 0.0, 0.0
    inverted = None
    for index in sequence.block_events:
        block = sequence.get_block(index)
        if (pulse := block.rf) is not None:
            centre = now + pulse.delay + calc_rf_center(pulse)[0]
            if pulse.use == "excitation":
                inversion_time = 0.0 if inverted is None else centre - inverted
                excited, in_phase, flip_angle = centre, centre, _flip_angle(pulse)
                selecting = max((float(each(centre)) for each in gradients), key=abs, default=0)
                offset = pulse.freq_offset / selecting if selecting else 0.0
            elif pulse.use == "refocusing":
                in_phase = 2 * centre - in_phase
            elif pulse.use == "inversion":
                inverted = centre
        if (adc := block.adc) is not None:
            start = now + adc.delay + adc.dwell / 2
            rows.append((adc.num_samples, adc.dwell, start, excited, in_phase, inversion_time, flip_angle, offset))
        now += sequence.block_durations[index]
    return np.array(rows, ADC)
