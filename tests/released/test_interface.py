"""Every name, argument, flag and option that a released manual shows is still there. All else is free to change.

`names.txt` lists the Python names, and `names.json` the command's flags and the methods' options.
The released snippets and examples are run by `tests/test_manual.py`.
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.cli import command as cli

FOLDER = Path(__file__).parent
NAMES = [line for line in (FOLDER / "names.txt").read_text().splitlines() if not line.startswith("#")]


def has_attribute(owner, name):
    """Fields and what a constructor assigns are attributes too, though the class itself does not have them."""
    ours = [base for base in getattr(owner, "__mro__", ()) if base.__module__.startswith("cs_imaging")]
    return hasattr(owner, name) or any(
        name in inspect.get_annotations(base) or re.search(rf"self\.{name}\b[^=\n(]* = ", inspect.getsource(base))
        for base in ours
    )


def broken_calls(function, released):
    """How calls that fitted the released arguments would fail. `**options` stands in for no named argument."""
    has_constructor = inspect.isclass(function) and function.__init__ is not object.__init__
    signature = inspect.signature(function.__init__ if has_constructor else function)
    now = {name: each for name, each in signature.parameters.items() if name != "self"}
    by_position = [name for name, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    was_positional, was_required = True, set()
    for position, argument in enumerate(filter(None, released.split(", "))):
        name = argument.removesuffix("=...")
        if argument == "*":
            was_positional = False
        elif argument.startswith("**"):
            if not any(each.kind is each.VAR_KEYWORD for each in now.values()):
                yield f"lost {argument}"
        elif name not in now:
            yield f"lost its argument {name}"
        elif was_positional and by_position[position : position + 1] != [name]:
            yield f"moved its argument {name}"
        if name == argument:
            was_required.add(name)
    for name, each in now.items():
        is_named = each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        if is_named and each.default is each.empty and name not in was_required:
            yield f"now requires {name}"


def breaks(line):
    path, is_called, arguments = line.removesuffix(")").partition("(")
    home, _, name = f"cs_imaging.{path}".rpartition(".")
    try:
        owner = pkgutil.resolve_name(home)
    except (AttributeError, ImportError):
        return [f"{path} is gone"]
    if not has_attribute(owner, name) or (is_called and not callable(getattr(owner, name, None))):
        return [f"{path} is gone"]
    return [f"{path} {fault}" for fault in broken_calls(getattr(owner, name), arguments)] if is_called else []


def test_no_name_or_argument_is_lost():
    found = [fault for line in NAMES for fault in breaks(line)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("metrics.mse(truth, estimate)", "is gone"),
        ("plotting.show", "is gone"),
        ("Result.residual", "is gone"),
        ("Problem.step()", "is gone"),
        ("metrics.nrmse(estimate, truth)", "moved its argument estimate"),
        ("metrics.nrmse(truth, estimate=...)", "now requires estimate"),
        ("metrics.nrmse(truth, estimate, **options)", "lost **options"),
        ("solve(problem, *, verbose=...)", "lost its argument verbose"),
    ],
)
def test_a_break_would_be_noticed(line, fault):
    assert fault in breaks(line)[0]


def test_no_flag_method_or_option_is_lost(command):
    now = {name: {flag for option in each.params for flag in option.opts} for name, each in cli.commands.items()}
    now |= {
        method["name"]: {each["name"] for each in method["options"]} for method in command("methods", "--json").json
    }
    released = json.loads((FOLDER / "names.json").read_text())
    lost = {name: set(words.split()) - now[name] if name in now else "all" for name, words in released.items()}
    assert not {name: words for name, words in lost.items() if words}


def test_what_is_loaded_keeps_its_attributes(root):
    scan = cs.load(root / "data" / "phantom_full.npy")
    picture = cs.io.load_source(root / "data" / "picture.png")
    measurements = cs.load(FOLDER / "format_2" / "blocks.npz")
    for loaded in scan, picture, measurements:
        assert [name for name in ("notes", "warnings", "frames", "time_step") if not hasattr(loaded, name)] == []
    assert picture.image.shape == (96, 96, 3)
    assert np.size(measurements.values) > 0
