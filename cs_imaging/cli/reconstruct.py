"""`cs-imaging reconstruct`."""

import click

from cs_imaging._text import counted
from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.method_options import method_options
from cs_imaging.cli.options import FILE, Keywords, bundle, json_option, output_option
from cs_imaging.errors import shape_text

# The help for each of `batches.extras.EXTRAS`.
_EXTRAS = {
    "--phase": "Write the phase too, to this file.",
    "--error": "Write each pixel's expected error too. It takes six times as long.",
    "--save-maps": "Write the coil maps too, as --maps and BART read them.",
    "--save-kspace": "Write each coil's k-space too, with its gaps filled.",
}
_extra_options = bundle(
    "extras", *(click.Option([flag], type=FILE, metavar="FILE", help=help) for flag, help in _EXTRAS.items())
)


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@output_option("FILE", "The image. Its suffix picks the format: .npy, .png, .nii.gz, .dcm, .cfl...", required=True)
@_extra_options
@method_options
@input_options
@json_option
def reconstruct(
    source: str, output: str, extras: Keywords, recovery: Keywords, reading: Keywords, as_json: bool
) -> None:
    """Recover an image from k-space or other measurements.

    INPUT is a scanner's raw file, an array of k-space, or a file from 'simulate'.
    """
    from cs_imaging import imaging, io
    from cs_imaging.batches.extras import EXTRAS
    from cs_imaging.io.references import as_path
    from cs_imaging.io.saving import save_together
    from cs_imaging.solvers import Status

    taken = input_files(source, reading)
    for file in (output, *extras.values()):
        io.check_output(file, taken)
        taken.append(file)
    further = [(as_path(file), EXTRAS[name]) for name, file in extras.items()]
    for path, extra in further:
        extra.check(path)
        recovery |= extra.needs
    result = imaging.reconstruct(io.load(source, **reading), progress=True, **recovery)
    console.print_notes(result.notes)
    if result.status == Status.DIVERGED:
        raise click.ClickException(f"{result.method} diverged, so nothing was written. Try another --method.")
    save_together([(as_path(output), result), *((path, extra.content(result, path)) for path, extra in further)])
    work = f"{counted(result.iterations, 'iteration')}, {result.seconds:.2f} s, {result.status}"
    if result.expected_psnr is not None:
        work += f", expected PSNR {result.expected_psnr:.1f} dB"
    console.say("wrote", f"{output} ({shape_text(result.image.shape)}) by {result.method}: {work}")
    if as_json:
        console.print_json(result.record() | {"input": source, "output": output})
