"""Every flag and every field of ISMRMRD's acquisition header, and what is done with it."""

from cs_imaging.data.raw import Role, When
from cs_imaging.io.labels import (
    LEFT_OUT,
    LOOP_MARK,
    OWN_MEANING,
    SEGMENT,
    Fields,
    Flags,
    applied,
    as_role,
    harmless,
    refused,
    warning,
)

_BEGINS = applied("a file that marks a start, and not the end, was cut off", "begins")
_ENDS = applied("the last image is whole", "ends")
_COMPRESSED = refused("they are compressed, and are not read. Export the scan without compression")

# The specification counts its flags from 1.
_FLAGS = {
    1: ("FIRST_IN_ENCODE_STEP1", LOOP_MARK),
    2: ("LAST_IN_ENCODE_STEP1", LOOP_MARK),
    3: ("FIRST_IN_ENCODE_STEP2", LOOP_MARK),
    4: ("LAST_IN_ENCODE_STEP2", LOOP_MARK),
    5: ("FIRST_IN_AVERAGE", LOOP_MARK),
    6: ("LAST_IN_AVERAGE", LOOP_MARK),
    7: ("FIRST_IN_SLICE", _BEGINS),
    8: ("LAST_IN_SLICE", _ENDS),
    9: ("FIRST_IN_CONTRAST", LOOP_MARK),
    10: ("LAST_IN_CONTRAST", LOOP_MARK),
    11: ("FIRST_IN_PHASE", LOOP_MARK),
    12: ("LAST_IN_PHASE", LOOP_MARK),
    13: ("FIRST_IN_REPETITION", _BEGINS),
    14: ("LAST_IN_REPETITION", _ENDS),
    15: ("FIRST_IN_SET", LOOP_MARK),
    16: ("LAST_IN_SET", LOOP_MARK),
    17: ("FIRST_IN_SEGMENT", LOOP_MARK),
    18: ("LAST_IN_SEGMENT", LOOP_MARK),
    19: ("IS_NOISE_MEASUREMENT", as_role(Role.NOISE, "it gives the coils' noise")),
    20: ("IS_PARALLEL_CALIBRATION", as_role(Role.CALIBRATION, "it calibrates the coils, and is data if embedded")),
    21: ("IS_PARALLEL_CALIBRATION_AND_IMAGING", as_role(Role.IMAGE_AND_CALIBRATION, "it serves both")),
    22: ("IS_REVERSE", applied("the line is turned round", "reversed")),
    23: ("IS_NAVIGATION_DATA", as_role(Role.NAVIGATOR)),
    24: ("IS_PHASECORR_DATA", as_role(Role.PHASE_CORRECTION)),
    25: ("LAST_IN_MEASUREMENT", applied("the scan is whole", "closes")),
    26: ("IS_HPFEEDBACK_DATA", LEFT_OUT),
    27: ("IS_DUMMYSCAN_DATA", LEFT_OUT),
    28: ("IS_RTFEEDBACK_DATA", LEFT_OUT),
    # Lines of a real correction scan are left out first, and so get no warning.
    29: (
        "IS_SURFACECOILCORRECTIONSCAN_DATA",
        warning(
            "they fill the grid and were kept, but Siemens' converter marks so the lines that had another gain, and "
            "drops their factors. Reconstruct the original .dat file, which has them",
            column="other_gain",
        ),
    ),
    30: ("IS_PHASE_STABILIZATION_REFERENCE", LEFT_OUT),
    31: ("IS_PHASE_STABILIZATION", LEFT_OUT),
    **{number: (str(number), OWN_MEANING) for number in range(32, 53)},  # Not assigned.
    **{52 + number: (f"COMPRESSION{number}", _COMPRESSED) for number in range(1, 5)},
    **{56 + number: (f"USER{number}", OWN_MEANING) for number in range(1, 9)},
}
FLAGS: Flags = {number - 1: entry for number, entry in _FLAGS.items()}

_CONTRAST = "each value is a contrast"
_FRAME = "each value is a point in time"
_ORIENTS = applied("it orients the image")
_PRIVATE = harmless("parameters that only the sequence's own reconstruction knows")

FIELDS: Fields = {
    "version": harmless("all versions of this header have one layout"),
    "flags": applied("see FLAGS"),
    "measurement_uid": warning("they are from different scans. Export each scan on its own", When.REPEATS),
    "scan_counter": harmless("the file's order is that of the acquisition"),
    "acquisition_time_stamp": applied("it gives the time between frames", "stamp"),
    "physiology_time_stamp": applied("the first gives the time between cardiac phases", "since_trigger"),
    "number_of_samples": applied("checked against the data", "samples"),
    "available_channels": harmless("only active channels are stored"),
    "active_channels": applied("checked against the data", "coils"),
    "channel_mask": warning("they come from different coils. Export each set of coils on its own", When.VARIES),
    "discard_pre": applied("these samples are left out"),
    "discard_post": applied("these samples are left out"),
    "center_sample": applied("frequency zero, unless the data contradict it", "centre"),
    "encoding_space_ref": applied("the space with the most imaging lines is read, and others may calibrate it"),
    "trajectory_dimensions": applied("of the stored trajectory", "dimensions"),
    "sample_time_us": applied("it scales the noise scan's variance", "dwell"),
    "position": applied("it orders and places the slices", "position"),
    "read_dir": _ORIENTS,
    "phase_dir": _ORIENTS,
    "slice_dir": _ORIENTS,
    "patient_table_position": applied("it tells stations apart", "table"),
    "idx.kspace_encode_step_1": applied("the row", "y"),
    "idx.kspace_encode_step_2": applied("the partition", "z"),
    "idx.average": applied("lines at one place are averaged", "average"),
    "idx.slice": applied("each value is a slice", "slice"),
    "idx.contrast": applied(_CONTRAST, "echo"),
    "idx.phase": applied(_FRAME, "phase"),
    "idx.repetition": applied(_FRAME, "repetition"),
    "idx.set": applied(_CONTRAST, "set"),
    "idx.segment": SEGMENT,
    "idx.user": applied("a contrast where it tells lines apart; Siemens' converter has centres in 5 and 6", "user"),
    "user_int": _PRIVATE,
    "user_float": _PRIVATE,
}
