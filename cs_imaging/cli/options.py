"""Options that several subcommands share. Each group reaches its subcommand as one dictionary of library keywords."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

Command = Callable[..., Any]
Keywords = dict[str, Any]

# The library checks paths, and says more than click could. This type is here for shell completion.
FILE = click.Path(readable=False)
SAMPLINGS = click.Choice(["fourier", "gaussian", "hadamard", "pixels"])

_FILE_OPTIONS = ("mask", "maps", "trajectory", "sensing")


def output_option(metavar: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=FILE, metavar=metavar, help=help, **settings)


pattern_option = click.option(
    "--pattern",
    metavar="NAME",
    help="Where the samples lie: variable-density (the default, but for pixels), uniform, poisson-disc, "
    "random-lines, regular-lines or radial.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on standard output.")


def complete_method(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    """Complete the last name of a comma-separated list."""
    from cs_imaging.solvers.registry import METHODS

    before, comma, last = typed.rpartition(",")
    return [before + comma + name for name in METHODS if name.startswith(last)]


def _size(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    lengths = re.split(r"\s*[x×,]\s*", text.strip().lower())
    if len(lengths) not in (2, 3) or not all(re.fullmatch(r"0*[1-9][0-9]{0,8}", length) for length in lengths):
        raise click.BadParameter(f"{text!r} is not a size. Write it as 256x256, or as 64x256x256 for a volume.")
    return tuple(map(int, lengths))


def parse_settings(context: click.Context, parameter: click.Parameter, pairs: Iterable[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key.strip() and equals):
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE. Write it as in --set max_iter=200.")
        settings[key.strip()] = value
    return settings


def _bundle(name: str, *options: click.Option, convert: Callable[..., Keywords] = dict) -> Callable[[Command], Command]:
    """A decorator that adds the options, and passes those that were given as the one argument `name`."""

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def bundled(**arguments: Any) -> Any:
            values = {str(option.name): arguments.pop(str(option.name)) for option in options}
            given = {key: value for key, value in values.items() if value is not None}
            return function(**arguments, **{name: convert(**given)})

        vars(bundled).setdefault("__click_params__", []).extend(reversed(options))
        return bundled

    return decorate


def _with_solver(method: str, settings: dict[str, str], **transform: Any) -> Keywords:
    from cs_imaging.solvers.registry import find_solver

    # The settings travel inside the solver, so that none can be mistaken for a keyword of `reconstruct`.
    return {"method": find_solver(method, **settings), **transform}


_ARRAY = (
    click.Option(["--axes"], metavar="coil,y,x", help="The array's axes, from slice, contrast, coil, z, y and x."),
    click.Option(["--variable"], metavar="NAME", help="The array to read, in a file that holds several."),
)
_ACQUISITION = (
    click.Option(["--mask"], type=FILE, metavar="FILE", help="What was sampled. Default: whatever is not zero."),
    click.Option(["--maps"], type=FILE, metavar="FILE", help="Coil maps. Default: estimated from the data."),
    click.Option(["--trajectory"], type=FILE, metavar="FILE[:NAME]", help="Where non-Cartesian samples lie."),
    click.Option(["--units"], type=click.Choice(["cycles", "radians", "pixels"]), help="The trajectory's units."),
    click.Option(["--matrix"], metavar="256x256", callback=_size, help="The image's size, if the file does not say."),
    click.Option(["--sensing"], type=FILE, metavar="FILE", help="Your own sensing matrix. It needs --matrix."),
)
_METHOD = (
    click.Option(
        ["--method"],
        default="auto",
        metavar="NAME",
        shell_complete=complete_method,
        help="One of those that 'cs-imaging methods' lists. Default: auto.",
    ),
    click.Option(
        ["--set", "settings"],
        multiple=True,
        metavar="KEY=VALUE",
        callback=parse_settings,
        help="An option of the method.",
    ),
)
_TRANSFORM = (
    click.Option(["--wavelet"], metavar="NAME", help="Such as haar or db4; none if the pixels themselves are sparse."),
    click.Option(["--levels"], type=click.IntRange(min=1), metavar="N", help="The number of wavelet levels."),
    click.Option(
        ["--grouping"],
        type=click.Choice(["channels", "blocks", "orientations", "tree"]),
        help="Which wavelet coefficients go together.",
    ),
)

# `reading` holds keywords of `io.load`, and `recovery` those of `reconstruct`.
input_options = _bundle("reading", *_ARRAY, *_ACQUISITION)
method_options = _bundle("recovery", *_METHOD, *_TRANSFORM, convert=_with_solver)
transform_options = _bundle("recovery", *_TRANSFORM)


def input_files(source: str, reading: Keywords) -> list[str]:
    """Every file that will be read, none of which an output may replace."""
    return [source, *(reading[name] for name in _FILE_OPTIONS if name in reading)]
