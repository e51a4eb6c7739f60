"""`cs-imaging fit`."""

from typing import Any

import click

from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.options import FILE, Keywords, json_option, output_option
from cs_imaging.errors import shape_text


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@output_option("MAP", "The map, in ms or Hz. Its suffix picks the format: .nii.gz, .npy, .png, .dcm...", required=True)
@click.option("--model", metavar="t1|t2|field", required=True, help="Inversion recovery, decay, or the echoes' phase.")
@click.option("--times", metavar="MS,MS,...", help="Each contrast's TI or TE, in ms. Default: the file's.")
@click.option("--noise", type=float, metavar="SIGMA", help="One sample's standard deviation. Default: estimated.")
@click.option("--denoise", is_flag=True, help="Denoise before the fit. Default: only a noisy, undersampled scan.")
@click.option("--device", metavar="NAME", help="A PyTorch device to reconstruct on, such as cuda (extra: torch).")
@input_options
@json_option
def fit(source: str, output: str, model: str, reading: Keywords, as_json: bool, **fitting: Any) -> None:
    """Map T1, T2 or the field.

    INPUT is a series of inversions or echoes: k-space, which may be undersampled, or images.
    """
    from cs_imaging import imaging, io

    io.check_output(output, input_files(source, reading))
    result = imaging.fit(source, model, progress=True, **fitting, **reading)
    console.print_notes(result.notes)
    io.save(output, result)
    record = result.record()
    median = "" if record["median"] is None else f", median {record['median']:.4g}"
    console.say("wrote", f"{output} ({shape_text(result.image.shape)}): {result.label}{median}")
    if as_json:
        console.print_json(record | {"input": source, "output": output})
