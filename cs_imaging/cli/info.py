"""`cs-imaging info`."""

from typing import Any

import click

from cs_imaging._text import printable
from cs_imaging.cli import console
from cs_imaging.cli.input_options import input_options
from cs_imaging.cli.options import FILE, Keywords, json_option

_HEADINGS = {
    "notes": "What was assumed or noticed",
    "corrections": "What the corrections do",
    "warnings": "What may be wrong",
    "obstacles": "Why it cannot be reconstructed as it stands",
    "plan": "What will be done",
}
# These are lists. Other sequences of numbers are sizes.
_LISTS = ("echo_times_ms", "inversion_times_ms", "coil_noise")


@click.command()
@click.argument("source", metavar="INPUT", type=FILE)
@input_options
@json_option
def info(source: str, reading: Keywords, as_json: bool) -> None:
    """Say what a file holds, and what will be done with it."""
    from cs_imaging.imaging.description import describe_file

    facts = {"input": source} | describe_file(source, **reading)
    if as_json:
        console.print_json(facts)
        return
    sentences = {heading: facts.pop(name, []) for name, heading in _HEADINGS.items()}
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name.replace('_', ' '):<{width}}  {_in_words(value, ', ' if name in _LISTS else '×')}")
    for heading, lines in sentences.items():
        if lines:
            print(f"\n{heading}:", *(f"  - {printable(line)}" for line in lines), sep="\n")


def _in_words(value: Any, separator: str = "×") -> str:
    match value:
        case None:
            return "unknown"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.4g}"
        case [str(), *_]:
            return printable(", ".join(value))
        case [*lengths]:
            return separator.join(map(_in_words, lengths))
    return printable(value)
