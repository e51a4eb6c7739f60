"""`cs-imaging batch`."""

from pathlib import Path
from typing import Any

import click

from cs_imaging._text import counted
from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_options
from cs_imaging.cli.method_options import method_options
from cs_imaging.cli.options import FILE, Keywords, bundle, json_option, output_option

# The help for each of `batches.extras.EXTRAS`.
_EXTRAS = {
    "--phase": "Write each image's phase too, as NAME_phase.",
    "--error": "Write each pixel's expected error too, as NAME_error. It takes six times as long.",
    "--save-maps": "Write the coil maps too, as NAME_maps.",
    "--save-kspace": "Write each coil's completed k-space too, as NAME_kspace.",
}
_extra_options = bundle("extras", *(click.Option([flag], is_flag=True, help=help) for flag, help in _EXTRAS.items()))


@click.command()
@click.argument("sources", metavar="INPUT...", type=FILE, nargs=-1, required=True)
@output_option("FOLDER", "Where the images and the manifest go.", required=True)
@click.option("--format", default=".npy", metavar="SUFFIX", help="The images' format. Default: .npy.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Local workers. Default: one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster instead of starting one.")
@_extra_options
@method_options
@input_options
@json_option
def batch(
    sources: tuple[str, ...], extras: Keywords, recovery: Keywords, reading: Keywords, as_json: bool, **choices: Any
) -> int:
    """Reconstruct many files, on this machine or a cluster.

    Each INPUT is a file, or a folder to search. Run again, it does only what is missing, changed or failed.
    """
    from cs_imaging import batches

    entries = batches.batch(sources, progress=True, **choices, **extras, **recovery, **reading)
    failures = [entry for entry in entries if entry.status != "done"]
    for entry in failures:
        console.say("error", entry.error if entry.input in str(entry.error) else f"{entry.input}: {entry.error}")
    reused = sum(entry.reused for entry in entries)
    made = counted(len(entries) - reused - len(failures), "image")
    doubtful = sum(bool(entry.warnings) for entry in entries)
    tally = f"{reused} done before, {len(failures)} failed" + f", {doubtful} with warnings" * bool(doubtful)
    console.say("wrote", f"{made} ({tally}). See {Path(choices['output'], 'manifest.json')}.")
    if as_json:
        console.print_json([entry.stored() | {"reused": entry.reused, "warnings": entry.warnings} for entry in entries])
    return 1 if failures else 0
