"""`cs-imaging reconstruct`."""

import click

from cs_imaging._text import counted
from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.method_options import method_options
from cs_imaging.cli.options import FILE, Keywords, json_option, output_option
from cs_imaging.errors import shape_text


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@output_option("FILE", "The image. Its suffix picks the format: .npy, .png, .nii.gz, .dcm, .cfl...", required=True)
@click.option("--phase", type=FILE, metavar="FILE", help="Write the phase too, to this file.")
@method_options
@input_options
@json_option
def reconstruct(
    source: str, output: str, phase: str | None, recovery: Keywords, reading: Keywords, as_json: bool
) -> None:
    """Recover an image from k-space or other measurements.

    INPUT is a scanner's raw file, an array of k-space, or a file from 'simulate'.
    """
    from cs_imaging import imaging, io
    from cs_imaging.solvers import Status

    inputs = input_files(source, reading)
    io.check_output(output, inputs)
    if phase is not None:
        io.check_output(phase, [*inputs, output])
    result = imaging.reconstruct(io.load(source, **reading), progress=True, **recovery)
    console.print_notes(result.notes)
    if result.status == Status.DIVERGED:
        raise click.ClickException(f"{result.method} diverged, so nothing was written. Try another --method.")
    io.save(output, result, phase=phase)
    work = f"{counted(result.iterations, 'iteration')}, {result.seconds:.2f} s, {result.status}"
    console.say("wrote", f"{output} ({shape_text(result.image.shape)}) by {result.method}: {work}")
    if as_json:
        console.print_json(result.record() | {"input": source, "output": output})
