"""The options that choose the method. They reach a subcommand as `recovery`, the keywords of `reconstruct`."""

from collections.abc import Iterable
from typing import Any

import click

from cs_imaging.cli.options import Keywords, bundle


def complete_method(context: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    """Complete the last name of a comma-separated list."""
    from cs_imaging.solvers.registry import METHODS

    before, comma, last = typed.rpartition(",")
    return [before + comma + name for name in METHODS if name.startswith(last)]


def parse_settings(context: click.Context, parameter: click.Parameter, pairs: Iterable[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key.strip() and equals):
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE. Write it as in --set max_iter=200.")
        settings[key.strip()] = value
    return settings


def _with_solver(method: str, settings: dict[str, str], **shaping: Any) -> Keywords:
    from cs_imaging.methods.recipe import TRANSFORM_OPTIONS, Recipe

    # A record's options replay its run, so --set takes those of the transform too.
    for name in TRANSFORM_OPTIONS:
        if (text := settings.pop(name, "None")) not in ("None", "null"):
            shaping.setdefault(name, int(text) if text.isdecimal() else text)
    transform = {name: shaping[name] for name in TRANSFORM_OPTIONS if name in shaping}
    # The other settings travel inside the solver, so that none can be mistaken for a keyword of `reconstruct`.
    return {"method": Recipe.of(method, **transform, **settings).solver, **shaping}


_METHOD = (
    click.Option(
        ["--method"],
        default="auto",
        metavar="NAME[@TRANSFORM]",
        shell_complete=complete_method,
        help="One of those that 'cs-imaging methods' lists. Default: auto.",
    ),
    click.Option(
        ["--set", "settings"],
        multiple=True,
        metavar="KEY=VALUE",
        callback=parse_settings,
        help="An option of the method, such as effort=fast or effort=best.",
    ),
)
_TRANSFORM = (
    click.Option(
        ["--transform"],
        type=click.Choice(["wavelet", "undecimated", "differences", "patches", "none"]),
        help="Where the image is sparse. The same as --method NAME@TRANSFORM.",
    ),
    click.Option(["--wavelet"], metavar="NAME", help="Such as haar or db4; none if the pixels themselves are sparse."),
    click.Option(["--levels"], type=click.IntRange(min=1), metavar="N", help="The number of wavelet levels."),
    click.Option(
        ["--grouping"],
        type=click.Choice(["channels", "blocks", "orientations", "tree"]),
        help="Which wavelet coefficients go together.",
    ),
)

_DATA = (
    click.Option(
        ["--noise"],
        type=click.FloatRange(min=0),
        metavar="SIGMA",
        help="One measurement's standard deviation. Default: the file's, or estimated.",
    ),
    click.Option(
        ["--denoise"],
        flag_value=True,
        default=None,
        help="Remove the measured noise too, even from a fully sampled scan.",
    ),
    click.Option(
        ["--combine"],
        type=click.Choice(["rss", "linear"]),
        help="Coil combination. Default: linear (no noise floor) for contrasts, frames or --denoise, else rss.",
    ),
    click.Option(["--device"], metavar="NAME", help="A PyTorch device to iterate on, such as cuda (extra: torch)."),
)

method_options = bundle("recovery", *_METHOD, *_TRANSFORM, *_DATA, convert=_with_solver)
transform_options = bundle("recovery", *_TRANSFORM)
