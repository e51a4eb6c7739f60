"""Options that several subcommands share. Each group reaches its subcommand as one dictionary of library keywords."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import click

from cs_imaging.errors import InputError

Command = Callable[..., Any]
Keywords = dict[str, Any]

# The library checks paths, and says more than click could. This type is here for shell completion.
FILE = click.Path(readable=False)
SAMPLINGS = click.Choice(["fourier", "gaussian", "hadamard", "pixels", "blocks", "convolution", "coded-aperture"])
PATTERN_NAMES = (
    "variable-density (the default), uniform (that of pixels), poisson-disc, random-lines, regular-lines or radial; "
    "fastMRI's equispaced or fastmri-random; a scanner's every-nth, partial-fourier or interleaved"
)


class Commands(click.Group):
    """A group whose commands refuse two values for a flag that takes one. Click would keep the last, in silence."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            _refuse_repeated_flags(command, arguments)
        return name, command, arguments


def _refuse_repeated_flags(command: click.Command, arguments: list[str]) -> None:
    options = [copy.copy(each) for each in command.params if isinstance(each, click.Option)]
    single = [option for option in options if not (option.multiple or option.is_flag)]
    for option in single:
        option.multiple = True
    collector = click.Command(None, params=list(options))
    given, _, _ = collector.make_parser(click.Context(collector, resilient_parsing=True)).parse_args(list(arguments))
    for option in single:
        if len(values := dict.fromkeys(given.get(str(option.name), ()))) > 1:
            raise InputError(f"{option.opts[-1]} takes one value, but got {' and '.join(map(str, values))}. Keep one.")


def output_option(metavar: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=FILE, metavar=metavar, help=help, **settings)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on standard output.")
centre_option = click.option(
    "--centre", type=float, metavar="N", help="The number of ACS lines, or their fraction if below 1."
)


def bundle(name: str, *options: click.Option, convert: Callable[..., Keywords] = dict) -> Callable[[Command], Command]:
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
