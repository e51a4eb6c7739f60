"""`cs-imaging compare`."""

import dataclasses
import shlex
from collections.abc import Sequence
from typing import Any

import click

from cs_imaging.cli import console, options
from cs_imaging.cli.input_options import input_options
from cs_imaging.cli.method_options import complete_method, parse_settings, transform_options
from cs_imaging.cli.options import FILE, PATTERN_NAMES, SAMPLINGS, Keywords
from cs_imaging.errors import InputError


def _list_option(flag: str, kind: click.ParamType, metavar: str, help: str, **settings: Any) -> Any:
    """A list is written with commas, or by repeating its flag."""

    def split(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[Any] | None:
        words = [word.strip() for text in texts for word in text.split(",")]
        return [kind(word, parameter, context) for word in words if word] if texts else None

    return click.option(flag, multiple=True, callback=split, metavar=metavar, help=help, **settings)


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
    "REPORT.html",
    "The report, a table (.csv, .json, .md, .tex) or a figure (.png, .pdf, .svg). Repeat for more.",
    multiple=True,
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
@_list_option(
    "--methods",
    click.STRING,
    "A,B,C",
    "Default: auto, a paper's method and group-lasso in patches, tv, and three plain baselines.",
    shell_complete=complete_method,
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="METHOD.KEY=VALUE",
    callback=parse_settings,
    help="An option of one method.",
)
@click.option("--baseline", metavar="NAME", help="The method to compare with. Default: group-lasso@wavelet.")
@click.option("--error/--no-error", default=None, help="Each method's error map. Default: only auto's, for one case.")
@click.option("--tune", is_flag=True, help="Search each method's weight against the truth (oracle tuning).")
@click.option("--sampling", type=SAMPLINGS, help="What is measured of a fully sampled INPUT. Default: fourier.")
@click.option(
    "--pattern",
    multiple=True,
    metavar="A,B,FILE",
    help=f"Your own masks, and patterns: {PATTERN_NAMES}. Several are ranked.",
)
@options.centre_option
@_list_option("--ratios", click.FLOAT, "R,R", "Measurements over unknowns. Default: 0.25.")
@_list_option("--noises", click.FLOAT, "S,S", "One measurement's standard deviation. Default: 0.")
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
    methods: list[str] | None,
    pattern: tuple[str, ...],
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
    from cs_imaging import comparison, remarks
    from cs_imaging.comparison.cases import cases_of
    from cs_imaging.comparison.result import check_output

    truth, images = _one_or_all(truths), {name: _one_or_all(files) for name, files in results.items()}
    choices |= {"truth": truth, "results": images, "pattern": list(pattern) or None}
    read = [file for case in cases_of(sources, truth, images, reading | {"pattern": pattern}) for file in case.files]
    for path in output:
        check_output(path, read)
    with remarks.collected() as said:
        labelled = _methods(methods, settings, recovery)
        table = comparison.compare(sources, labelled, progress=True, **choices, **recovery, **reading)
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


def _methods(names: list[str] | None, settings: dict[str, str], recovery: Keywords) -> dict[str, Any]:
    from cs_imaging.comparison.contest import default_methods, label_for
    from cs_imaging.methods.recipe import TRANSFORM_OPTIONS, Recipe

    names = default_methods(True, recovery.get("transform")) if names is None else names
    own: dict[str, dict[str, str]] = {name: {} for name in names}
    for key, value in settings.items():
        name, _, option = key.partition(".")
        if (label := label_for(name, own)) is None or not option:
            raise InputError(f"--set {key} names none of the methods compared. Write it as group-lasso.weight=0.01.")
        if option in TRANSFORM_OPTIONS:
            raise InputError(f"{option} is no option of a method. Give it as --{option}.")
        own[label][option] = value
    return {
        name: Recipe.of(name, **Recipe.usable(name, recovery), **chosen).solver if chosen else name
        for name, chosen in own.items()
    }
