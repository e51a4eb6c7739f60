"""`cs-imaging methods`."""

import dataclasses
import inspect
import shutil
import textwrap
from typing import Any

import click

from cs_imaging.cli import console
from cs_imaging.cli.method_options import complete_method
from cs_imaging.cli.options import json_option


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1, shell_complete=complete_method)
@json_option
def methods(names: tuple[str, ...], as_json: bool) -> None:
    """List the methods, or the options of those named."""
    from cs_imaging.solvers.registry import METHODS

    described = [_described(name) for name in names or METHODS]
    if as_json:
        console.print_json(described)
    elif names:
        print("\n\n".join(map(_in_full, described)))
    else:
        for kind in dict.fromkeys(method["kind"] for method in described):
            print(f"{kind}:")
            for method in described:
                if method["kind"] == kind:
                    print(_entry(method["name"], method["summary"]))
        print("\n'cs-imaging methods NAME' shows the options that --set takes.")


def _described(name: str) -> dict[str, Any]:
    from cs_imaging.methods.lookup import find_solver
    from cs_imaging.solvers.registry import METHODS

    solver = type(find_solver(name).bare)
    summary = " ".join((inspect.getdoc(solver) or "").split("\n\n")[0].split())
    options = [{"name": spec.name, "default": spec.default, **spec.metadata} for spec in dataclasses.fields(solver)]
    return {
        "name": name,
        "kind": METHODS[solver.name][0],
        "summary": summary,
        "tunable": solver.tunable,
        "options": options,
    }


def _in_full(method: dict[str, Any]) -> str:
    lines = [f"{method['name']}: {method['summary']}", ""]
    for option in method["options"]:
        facts = [f"{words} {limit:g}" for words, limit in option["limits"].items()]
        if option["choices"]:
            facts.append("one of " + ", ".join(map(str, option["choices"])))
        if option["default"] is not None:
            facts.append(f"default {option['default']}")
        lines.append(_entry(option["name"], option["help"] + (f" [{'; '.join(facts)}]" if facts else "")))
    return "\n".join(lines)


def _entry(name: str, text: str) -> str:
    head, width = f"  {name:<17} ", max(shutil.get_terminal_size((120, 0)).columns, 60)
    return textwrap.fill(text, width, initial_indent=head, subsequent_indent=" " * len(head))
