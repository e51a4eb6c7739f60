"""`cs-imaging compare`."""

import dataclasses
import shlex
from typing import Any

import click

from cs_imaging.cli import console, options
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.method_options import complete_method, parse_settings, transform_options
from cs_imaging.cli.options import FILE, Keywords
from cs_imaging.cli.sampling_options import SAMPLINGS, pattern_option
from cs_imaging.errors import InputError


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers. Write it as 0.1,0.25.") from None


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@options.output_option(
    "REPORT.html", "The report, or a table: .csv, .json, .md or .tex. Repeat for more.", multiple=True
)
@click.option("--truth", type=FILE, metavar="FILE", help="The true image, or the fully sampled k-space.")
@click.option(
    "--methods",
    metavar="A,B,C",
    shell_complete=complete_method,
    help="Default: auto, group-lasso, zero-filled and other quick ones.",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="METHOD.KEY=VALUE",
    callback=parse_settings,
    help="An option of one method.",
)
@click.option("--tune", is_flag=True, help="Search each method's weight against the truth (oracle tuning).")
@click.option("--sampling", type=SAMPLINGS, help="What is measured of a fully sampled INPUT. Default: fourier.")
@pattern_option
@click.option("--ratios", metavar="R,R", callback=_numbers, help="Measurements over unknowns. Default: 0.25.")
@click.option("--noises", metavar="S,S", callback=_numbers, help="One measurement's standard deviation. Default: 0.")
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="Draw each setting N times. Default: 1.")
@transform_options
@input_options
@options.json_option
@click.pass_obj
def compare(
    arguments: list[str],
    source: str,
    output: tuple[str, ...],
    methods: str | None,
    settings: dict[str, str],
    recovery: Keywords,
    reading: Keywords,
    as_json: bool,
    **choices: Any,
) -> None:
    """Run several methods on the same measurements, and write a report.

    INPUT is measurements, which are scored against --truth or else on samples that are held out. Or it is an image
    or a fully sampled scan, which is undersampled first.
    """
    from cs_imaging import comparison, report

    for path in output:
        report.check_output(path, filter(None, [*input_files(source, reading), choices["truth"]]))
    table = comparison.compare(source, _solvers(methods, settings), progress=True, **choices, **recovery, **reading)
    table = dataclasses.replace(table, command=shlex.join(["cs-imaging", *arguments]))
    console.print_notes(table.notes)
    for warning in table.warnings:
        console.say("warning", warning)
    if as_json:
        console.print_json(table.records())
    else:
        print(table, flush=True)
    for path in output:
        table.save(path)
        console.say("wrote", path)
    if all(row.error for row in table):
        raise click.ClickException(f"every method failed. The first said: {table[0].error}")


def _solvers(methods: str | None, settings: dict[str, str]) -> list[Any]:
    from cs_imaging.comparison.running import IMAGE_METHODS
    from cs_imaging.solvers.registry import find_solver

    names = IMAGE_METHODS if methods is None else [name.strip() for name in methods.split(",") if name.strip()]
    own: dict[str, dict[str, str]] = {name: {} for name in names}
    for key, value in settings.items():
        name, _, option = key.partition(".")
        if name not in own or not option:
            raise InputError(f"--set {key} names none of the methods compared. Write it as group-lasso.weight=0.01.")
        own[name][option] = value
    return [find_solver(name, **chosen) for name, chosen in own.items()]
