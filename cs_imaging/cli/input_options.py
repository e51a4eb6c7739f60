"""The options that say how to read the input. They reach a subcommand as `reading`, the keywords of `io.load`."""

import click

from cs_imaging.cli.options import FILE, Keywords, bundle

_OPTIONS = (
    click.Option(["--axes"], metavar="coil,y,x", help="The input's axes: slice, time, contrast, coil, z, y or x."),
    click.Option(["--variable"], metavar="NAME", help="Which array of the file, or column of a table, to read."),
    click.Option(["--mask"], type=FILE, metavar="FILE", help="What was sampled. Default: whatever is not zero."),
    click.Option(["--maps"], type=FILE, metavar="FILE", help="Coil maps. Default: estimated from the data."),
    click.Option(["--calibration"], type=FILE, metavar="FILE", help="The k-space of a separate calibration scan."),
    click.Option(["--sequence"], type=FILE, metavar="FILE.seq", help="The Pulseq sequence that the scan was run with."),
    click.Option(["--trajectory"], type=FILE, metavar="FILE[:NAME]", help="Where non-Cartesian samples lie."),
    click.Option(["--units"], metavar="NAME", help="Trajectory units: cycles, radians, pixels, edge, 1/m, rad/m..."),
    click.Option(["--matrix"], metavar="256x256", help="The image's size, if the file does not say."),
    click.Option(["--fov"], metavar="220x220", help="The field of view in mm, for a trajectory in 1/m or the like."),
    click.Option(["--field-map"], type=FILE, metavar="FILE", help="Off-resonance in Hz, on the image's grid."),
    click.Option(["--dwell"], type=float, metavar="SECONDS", help="The dwell time, for --field-map."),
    click.Option(["--noise-scan"], type=FILE, metavar="FILE", help="Samples of noise alone, as (coil, sample)."),
    click.Option(["--shots"], type=FILE, metavar="FILE", help="The shot number of each line, to correct motion."),
    click.Option(
        ["--no-corrections", "corrections"],
        flag_value=False,
        default=None,
        help="Take the samples as they are. Default: correct bad coils, interference, clipping, motion and ghosts.",
    ),
    click.Option(
        ["--no-delay-correction", "delay_correction"],
        flag_value=False,
        default=None,
        help="Take a radial trajectory as given. Default: its gradient delays are corrected.",
    ),
    click.Option(["--spokes"], type=int, metavar="N", help="Cut a continuous radial scan into frames of N spokes."),
    click.Option(["--basis"], type=FILE, metavar="FILE", help="A temporal subspace of k curves, as (contrast, k)."),
    click.Option(["--sensing"], type=FILE, metavar="FILE", help="A camera's matrix, patterns or coded aperture."),
    click.Option(
        ["--shift"],
        type=int,
        metavar="PIXELS",
        help="How far each band lies to the right of the last, behind a coded aperture.",
    ),
)

input_options = bundle("reading", *_OPTIONS)


def input_files(source: str, reading: Keywords) -> list[str]:
    """Every file that will be read, none of which an output may replace."""
    return [source, *(reading[each.name] for each in _OPTIONS if each.type is FILE and each.name in reading)]
