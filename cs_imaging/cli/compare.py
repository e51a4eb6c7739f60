"""`cs-imaging compare`."""

import dataclasses
import itertools
import shlex
from collections.abc import Sequence
from typing import Any

import click

from cs_imaging.cli import console, options
from cs_imaging.cli.input_options import input_files, input_options
from cs_imaging.cli.method_options import complete_method, parse_settings, transform_options
from cs_imaging.cli.options import FILE, Keywords
from cs_imaging.cli.sampling_options import SAMPLINGS, centre_option, pattern_option
from cs_imaging.errors import InputError


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers. Write it as 0.1,0.25.") from None


def _results(context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    results: dict[str, list[str]] = {}
    for pair in pairs:
        name, _, file = pair.partition("=")
        if not (name.strip() and file):
            raise click.BadParameter(f"{pair!r} is not NAME=FILE. Write it as in --result BART=image.cfl.")
        results.setdefault(name.strip(), []).append(file)
    return results


@click.command()
@click.argument("sources", metavar="INPUT...", type=FILE, nargs=-1, required=True)
@options.output_option(
    "REPORT.html", "The report, or a table: .csv, .json, .md or .tex. Repeat for more.", multiple=True
)
@click.option(
    "--truth", "truths", type=FILE, multiple=True, metavar="FILE", help="The true image, or the fully sampled k-space."
)
@click.option(
    "--result",
    "results",
    multiple=True,
    metavar="NAME=FILE",
    callback=_results,
    help="Score another program's image as a row. Repeat for more.",
)
@click.option(
    "--methods",
    metavar="A,B,C",
    shell_complete=complete_method,
    help="Default: auto, a paper's method and group-lasso in patches, tv, and three plain baselines.",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="METHOD.KEY=VALUE",
    callback=parse_settings,
    help="An option of one method.",
)
@click.option("--baseline", metavar="NAME", help="Take paired differences from this row. Default: group-lasso.")
@click.option("--error/--no-error", default=None, help="Each method's expected error. Default: auto's, but in a study.")
@click.option("--tune", is_flag=True, help="Search each method's weight against the truth (oracle tuning).")
@click.option("--sampling", type=SAMPLINGS, help="What is measured of a fully sampled INPUT. Default: fourier.")
@pattern_option
@centre_option
@click.option("--ratios", metavar="R,R", callback=_numbers, help="Measurements over unknowns. Default: 0.25.")
@click.option("--noises", metavar="S,S", callback=_numbers, help="One measurement's standard deviation. Default: 0.")
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="Draw each setting N times. Default: 1.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Share the cases among N local workers.")
@click.option("--scheduler", metavar="ADDRESS", help="Share them among the workers of this Dask cluster.")
@transform_options
@input_options
@options.json_option
@click.pass_obj
def compare(
    arguments: list[str],
    sources: tuple[str, ...],
    truths: tuple[str, ...],
    results: dict[str, list[str]],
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

    Several inputs are several cases. Repeat --truth, or --result NAME, for each in their order, or give a folder of
    files that are named after them.
    """
    from cs_imaging import comparison, remarks, report

    read = [*sources, *input_files(sources[0], reading), *truths, *itertools.chain(*results.values())]
    for path in output:
        report.check_output(path, read)
    choices |= {"truth": _one_or_all(truths), "results": {name: _one_or_all(files) for name, files in results.items()}}
    with remarks.collected() as said:
        solvers = _solvers(methods, settings)
        table = comparison.compare(list(sources), solvers, progress=True, **choices, **recovery, **reading)
    table = dataclasses.replace(table, command=shlex.join(["cs-imaging", *arguments]))
    console.print_notes(table.notes)
    for warning in dict.fromkeys([*table.warnings, *said.warnings]):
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


def _one_or_all(files: Sequence[str]) -> Sequence[str] | str | None:
    return files if len(files) > 1 else next(iter(files), None)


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
