"""`cs-imaging info`."""

from typing import Any

import click

from cs_imaging._text import printable
from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_options
from cs_imaging.cli.options import FILE, Keywords, json_option


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@input_options
@json_option
def info(source: str, reading: Keywords, as_json: bool) -> None:
    """Say what a file holds, and what will be done with it."""
    from cs_imaging.imaging.description import describe, load_any

    facts = {"input": source} | describe(load_any(source, **reading))
    if as_json:
        console.print_json(facts)
        return
    sentences = {"What was assumed or noticed": facts.pop("notes"), "What will be done": facts.pop("plan")}
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name.replace('_', ' '):<{width}}  {_in_words(value)}")
    for heading, lines in sentences.items():
        if lines:
            print(f"\n{heading}:", *(f"  - {printable(line)}" for line in lines), sep="\n")


def _in_words(value: Any) -> str:
    match value:
        case None:
            return "unknown"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.4g}"
        case [str(), *_]:
            return ", ".join(value)
        case [*lengths]:
            return "×".join(map(_in_words, lengths))
    return printable(value)
