"""Options that several subcommands share. Each group reaches its subcommand as one dictionary of library keywords."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]
Keywords = dict[str, Any]

# The library checks paths, and says more than click could. This type is here for shell completion.
FILE = click.Path(readable=False)


def output_option(metavar: str, help: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=FILE, metavar=metavar, help=help, **settings)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document on standard output.")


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
