"""`cs-imaging simulate`."""

from typing import Any

import click

from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.options import FILE, PATTERN_NAMES, SAMPLINGS, Keywords, centre_option, output_option
from cs_imaging.errors import InputError


@click.command()
@click.argument("source", type=FILE)
@output_option("FILE.npz", "The measurements. The file never holds the true image.", required=True)
@click.option("--sampling", type=SAMPLINGS, required=True, help="What is measured.")
@click.option(
    "--ratio",
    type=float,
    metavar="R",
    help="Measurements over unknowns, up to 1. For convolution, the share of frequencies passed.",
)
@click.option("--pattern", metavar="NAME", help=f"Where the samples lie: {PATTERN_NAMES}.")
@centre_option
@click.option("--noise", type=float, default=0.0, metavar="SIGMA", help="One measurement's standard deviation.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="For the masks, matrices and noise.")
@input_options
def simulate(source: str, output: str, sampling: str, ratio: float | None, reading: Keywords, **choices: Any) -> None:
    """Undersample an image or fully sampled k-space, by a pattern or by your own --mask."""
    from cs_imaging import io
    from cs_imaging.imaging import simulation

    simulation.check_simulation(sampling, ratio, mask=reading.get("mask"), **choices)
    if not output.lower().endswith(".npz"):
        raise InputError(f"measurements are written to a .npz file, which {output} is not. Change its suffix.")
    io.check_output(output, input_files(source, reading))
    mask = reading.pop("mask", None)
    measurements = simulation.simulate(io.load_source(source, **reading), sampling, ratio, mask=mask, **choices)
    console.print_notes(measurements.notes)
    io.save(output, measurements)
    at_ratio = "" if sampling == "convolution" else f" at ratio {simulation.sampled_share(measurements):.3g}"
    console.say("wrote", f"{output} ({sampling} sampling{at_ratio})")
