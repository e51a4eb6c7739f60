"""From what a reader returns, and the user's options, to a scan, measurements or an image."""

from dataclasses import replace

from cs_imaging.assembly import gridded
from cs_imaging.assembly.arrays import meaning
from cs_imaging.assembly.arrays.companions import amend
from cs_imaging.assembly.calibration import with_calibration
from cs_imaging.assembly.field_map import with_field_map
from cs_imaging.assembly.options import RAW_OPTIONS, SCAN_OPTIONS, Options, require_only
from cs_imaging.assembly.raw import scan as raw
from cs_imaging.assembly.raw import stream
from cs_imaging.assembly.repairs import with_noise_scan, with_shots
from cs_imaging.assembly.series import cut_into_frames, with_basis
from cs_imaging.data import Image, Measurements, Scan
from cs_imaging.data.raw import Gridded, Readouts
from cs_imaging.data.stored import Stored

Assembled = Scan | Measurements | Image


def assemble(
    content: Stored | Readouts | Gridded | Assembled, options: Options, name: str, *, as_source: bool = False
) -> Assembled:
    """Place the samples, guess what the file leaves out, and add what the options give.

    Args:
        content: What the file holds.
        options: Checked, and with an array in place of each file's name.
        name: What messages call the file.
        as_source: A bare array may be an image.
    """
    options = dict(options)
    if isinstance(content, Stored) and "sequence" in options:
        content = stream.from_array(content, options.pop("axes", None), options["sequence"])
    if isinstance(content, Stored):
        for_array = {key: options.pop(key) for key in list(options) if key not in SCAN_OPTIONS}
        loaded = (meaning.as_source if as_source else meaning.as_measured)(content, for_array)
        loaded = replace(loaded, time_step=loaded.time_step or content.time_step)
        if not isinstance(loaded, Measurements):
            loaded = replace(loaded, frames=loaded.frames or content.frames)
        name = f"{content.name}, which is not k-space"
    elif isinstance(content, Readouts):
        loaded = raw.assemble(content, {key: options.pop(key) for key in RAW_OPTIONS if key in options})
    elif isinstance(content, Gridded):
        loaded = gridded.assemble(content, options.pop("mask", None), options.pop("maps", None))
    else:
        loaded = content
    if not isinstance(loaded, Scan):
        require_only(options, (), name)
        return loaded

    if options.get("matrix") == loaded.image_grid:
        del options["matrix"]
    require_only(options, ("mask", "maps", *SCAN_OPTIONS), name)
    scan = amend(loaded, options.get("mask"), options.get("maps"))
    if "calibration" in options:
        scan = with_calibration(scan, options["calibration"])
    if "field_map" in options:
        scan = with_field_map(scan, options["field_map"], options.get("dwell"))
    if "spokes" in options:
        scan = cut_into_frames(scan, options["spokes"])
    if "basis" in options:
        scan = with_basis(scan, options["basis"])
    if "noise_scan" in options:
        scan = with_noise_scan(scan, options["noise_scan"])
    if "shots" in options:
        scan = with_shots(scan, options["shots"])
    return replace(
        scan, delay_correction=options.get("delay_correction", True), needs_correction=options.get("corrections", True)
    )
