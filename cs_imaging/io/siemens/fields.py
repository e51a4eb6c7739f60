"""Every flag and every field of a Siemens line's header, and what is done with it."""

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

_COMPARE = "Compare the result with the scanner's own image"
_INSTRUCTION = harmless("it tells the scanner's reconstruction when or where to work")
_SHARED = harmless("a line is not lent to the next phase, whose gap is recovered like any other")
_BLADE = warning("the blades' rotation is known only from a --trajectory, without which they are laid over each other")
_HEARTBEAT = warning(f"rejected and dummy heartbeats were averaged with the others. {_COMPARE}")

FLAGS: Flags = {
    0: ("ACQEND", applied("it closes the measurement")),
    1: ("RTFEEDBACK", LEFT_OUT),
    2: ("HPFEEDBACK", LEFT_OUT),
    3: ("ONLINE", _INSTRUCTION),
    4: ("OFFLINE", _INSTRUCTION),
    5: ("SYNCDATA", applied("the record holds no samples, and is skipped")),
    8: ("LASTSCANINCONCAT", LOOP_MARK),
    10: ("RAWDATACORRECTION", applied("each coil is multiplied by its factor in CoilSelects", "other_gain")),
    11: ("LASTSCANINMEAS", applied("the scan is whole", "closes")),
    12: ("SCANSCALEFACTOR", warning(f"some have a scale of their own, which was not applied. {_COMPARE}", When.VARIES)),
    13: ("2NDHADAMARPULSE", warning("Hadamard-encoded slices stay mixed. Decode them, and pass k-space as an array")),
    14: ("REFPHASESTABSCAN", LEFT_OUT),
    15: ("PHASESTABSCAN", LEFT_OUT),
    16: ("D3FFT", _INSTRUCTION),
    17: (
        "SIGNREV",
        warning(f"their sign was reversed, which other readers leave undone. {_COMPARE}", When.VARIES, "negated"),
    ),
    18: ("PHASEFFT", _INSTRUCTION),
    19: ("SWAPPED", warning(f"readout and phase were not swapped, so the orientation may be wrong. {_COMPARE}")),
    20: ("POSTSHAREDLINE", _SHARED),
    21: ("PHASCOR", as_role(Role.PHASE_CORRECTION)),
    22: ("PATREFSCAN", as_role(Role.CALIBRATION, "it calibrates the coils, and is data if embedded")),
    23: ("PATREFANDIMASCAN", as_role(Role.IMAGE_AND_CALIBRATION, "it serves both")),
    24: ("REFLECT", applied("the line is turned round", "reversed")),
    25: ("NOISEADJSCAN", as_role(Role.NOISE, "it gives the coils' noise")),
    26: ("SHARENOW", _SHARED),
    27: ("LASTMEASUREDLINE", LOOP_MARK),
    28: ("FIRSTSCANINSLICE", LOOP_MARK),
    29: ("LASTSCANINSLICE", LOOP_MARK),
    30: ("TREFFECTIVEBEGIN", LOOP_MARK),
    31: ("TREFFECTIVEEND", LOOP_MARK),
    32: ("REF_POSITION", warning(f"the table moved during the scan, which was not corrected. {_COMPARE}")),
    33: ("SLC_AVERAGED", harmless("lines at one place are averaged anyway")),
    34: ("TAGFLAG1", OWN_MEANING),
    35: ("CT_NORMALIZE", warning(f"they are a scan for intensity correction, and were taken as the image. {_COMPARE}")),
    36: ("SCAN_FIRST", LOOP_MARK),
    37: ("SCAN_LAST", LOOP_MARK),
    38: (
        "SLICE_ACCEL_REFSCAN",
        refused(
            "it is a simultaneous multi-slice scan, whose slices are not separated here. Separate them with the "
            "vendor's software or Gadgetron, and pass the k-space as an array"
        ),
    ),
    39: ("SLICE_ACCEL_PHASCOR", LEFT_OUT),
    40: ("FIRST_SCAN_IN_BLADE", _BLADE),
    41: ("LAST_SCAN_IN_BLADE", _BLADE),
    42: ("LAST_BLADE_IN_TR", _BLADE),
    44: ("PACE", harmless("the scanner has already followed the motion")),
    45: ("RETRO_LASTPHASE", warning(f"phases were not resampled to each heartbeat, so late ones blur. {_COMPARE}")),
    46: ("RETRO_ENDOFMEAS", applied("the scan is whole", "closes")),
    47: ("RETRO_REPEATTHISHEARTBEAT", _HEARTBEAT),
    48: ("RETRO_REPEATPREVHEARTBEAT", _HEARTBEAT),
    49: ("RETRO_ABORTSCANNOW", warning("the scan was aborted, so lines may be missing. Repeat it")),
    50: ("RETRO_LASTHEARTBEAT", _HEARTBEAT),
    51: ("RETRO_DUMMYSCAN", LEFT_OUT),
    52: ("RETRO_ARRDETDISABLED", _INSTRUCTION),
    53: ("B1_CONTROLLOOP", LEFT_OUT),
    54: ("SKIP_ONLINE_PHASCOR", _INSTRUCTION),
    55: ("SKIP_REGRIDDING", _INSTRUCTION),
    56: ("MDH_VOP", LEFT_OUT),
    60: ("60", LEFT_OUT),  # Navigators of the free induction decay.
    **{bit: (str(bit), OWN_MEANING) for bit in (6, 7, 9, 43, 57, 58, 59)},  # Not documented.
    **{60 + number: (f"WIP_{number}", OWN_MEANING) for number in (1, 2, 3)},
}

_CONTRAST = "each value is a contrast"
_FRAME = "each value is a point in time"
_OWN_COUNTER = applied("a contrast where it tells lines apart")
_BOOKKEEPING = harmless("the scanner's own bookkeeping")
_PRIVATE = harmless("parameters that only the sequence's own reconstruction knows")

FIELDS: Fields = {
    "FlagsAndDMALength": applied("the length of a record without samples; it is wrong where lines are packed"),
    "MeasUID": _BOOKKEEPING,
    "ScanCounter": harmless("the file's order is that of the acquisition"),
    "TimeStamp": applied("it gives the time between frames", "stamp"),
    "PMUTimeStamp": applied("it gives the time between cardiac phases", "since_trigger"),
    **dict.fromkeys(("SystemType", "PTABPosDelay"), _BOOKKEEPING),
    **dict.fromkeys(("PTABPosX", "PTABPosY"), harmless("the table moves only along the bore during a scan")),
    **dict.fromkeys(("PTABPosZ", "PTABPosNeg"), applied("it tells stations apart")),
    "Reserved1": _BOOKKEEPING,
    "EvalInfoMask": applied("see FLAGS"),
    "SamplesInScan": applied("the length of the line", "samples"),
    "UsedChannels": applied("the number of coils", "coils"),
    "Lin": applied("the row", "y"),
    "Ave": applied("lines at one place are averaged", "average"),
    "Sli": applied("each value is a slice", "slice"),
    "Par": applied("the partition", "z"),
    "Eco": applied(_CONTRAST, "echo"),
    "Phs": applied(_FRAME, "phase"),
    "Rep": applied(_FRAME, "repetition"),
    "Set": applied(_CONTRAST, "set"),
    "Seg": SEGMENT,
    **dict.fromkeys(("Ida", "Idb", "Idc", "Idd", "Ide"), _OWN_COUNTER),
    "CutOff": applied("these samples are left out", "discard"),
    "CenterCol": applied("frequency zero, unless the data contradict it", "centre"),
    "CoilSelect": warning("they come from different coils. Export each set of coils on its own", When.VARIES),
    "ReadOutOffcentre": harmless("the receiver has already shifted the readout"),
    "TimeSinceLastRF": _BOOKKEEPING,
    "CenterLin": applied("frequency zero, unless the data contradict it", "centre_y"),
    "CenterPar": applied("frequency zero, unless the data contradict it", "centre_z"),
    "SlicePos": applied("it orders and places the slices", "position"),
    "Quaternion": applied("it orients the image"),
    **dict.fromkeys(("IceProgramPara", "FreePara", "ReservedPara"), _PRIVATE),
    **dict.fromkeys(("ApplicationCounter", "ApplicationMask"), _BOOKKEEPING),
    "ChannelId": applied("it matches a noise scan to the image, and must be the same in every line"),
    "CRC": harmless("it is zero in the files that we have seen, and its polynomial is not published"),
}
