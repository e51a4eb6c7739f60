"""docs/reference.md is made from the code's signatures and docstrings. `python tests/test_reference.py` rewrites it."""

import enum
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import cs_imaging as cs
from cs_imaging.solvers.registry import solver_class

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
RELEASED = re.findall(r"^[\w.]+", (Path(__file__).parent / "released" / "names.txt").read_text(), re.MULTILINE)
# Users get these, and do not construct them.
RETURNED = ("Reconstruction", "Map", "Result", "comparison.Comparison", "comparison.Row", "batches.Entry")
INTRODUCTION = """# Reference

Every name here is under `cs_imaging`, which the manual imports as `cs`. These names are public and keep working, as do
the command's flags (`cs-imaging COMMAND --help`) and each method's options (`cs-imaging methods NAME`). Everything else
may change. `help(NAME)` prints the whole docstring. `python tests/test_reference.py` makes this page from the code.
"""


def find(name):
    return pkgutil.resolve_name(":".join(f"cs_imaging.{name}".rsplit(".", 1)))


def exports(module):
    return [f"{module}.{name}" for name in pkgutil.resolve_name(f"cs_imaging.{module}").__all__]


def sections():
    main = {
        "Reading and writing": ["load", "save", "io.load_source", "io.from_array", "io.check_output"],
        "Images": ["reconstruct", "Reconstruction", "fit", "Map", "imaging.simulate", "imaging.simulation.coil_kspace"],
        "Any linear problem": ["solve", "Result", "Problem", "Groups"],
        "Many methods, or many files": ["compare", "comparison.Comparison", "comparison.Row", "batch", "batches.Entry"],
        "Errors and warnings": ["InputError", "ResultWarning"],
        "Your own parts": ["Regulariser", "Operator", "solvers.PlugAndPlay", "solvers.Solver", "solvers.Step"],
    }
    main["Your own parts"] += ["solvers.Status", "solvers.option", "solvers.proximal_gradient"]
    main = {title: [name for name in names if "." in name or name in cs.__all__] for title, names in main.items()}
    main["Images"] += [name for name in cs.__all__ if not any(name in names for names in main.values())]
    modules = ("operators", "penalties", "losses", "metrics", "sampling", "preprocessing")
    return main, {module.capitalize(): exports(module) for module in modules}


def own_docstring(thing):
    """Not one that is inherited, nor the signature that `dataclass` puts in its place."""
    text = inspect.cleandoc(thing.__doc__ or "") if callable(thing) or hasattr(thing, "__get__") else ""
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def one_line(text):
    return re.sub(r"`[^`]*`|([*<]|(?<!\w)_)", lambda m: f"\\{m[1]}" if m[1] else m[0], " ".join(text.split()))


def summary(thing):
    return one_line(own_docstring(thing).split("\n\n")[0])


def call(name, thing):
    """The name, and the arguments of what users call or construct."""
    if inspect.isclass(thing):
        if name in RETURNED or issubclass(thing, enum.Enum | Exception) or thing.__init__ is object.__init__:
            return f"`{name}`"
        thing = thing.__init__
    if not inspect.isroutine(thing) or isinstance(thing, cached_property):
        return f"`{name}`"
    arguments = [plain(each) for each in inspect.signature(thing).parameters.values() if each.name != "self"]
    return f"`{name}{inspect.Signature(arguments)}`".replace("Ellipsis", "...")


def plain(argument):
    is_literal = argument.default is argument.empty or isinstance(argument.default, None | str | int | float | tuple)
    return argument.replace(annotation=argument.empty, default=argument.default if is_literal else ...)


def described(thing):
    """(name, text) for each entry of the docstring's Args and Attributes."""
    for block in re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", own_docstring(thing), re.MULTILINE):
        yield from re.findall(r"^ {4}([*\w]+): (.*(?:\n {8}.*)*)", block, re.MULTILINE)


def members(thing):
    """A class's own documented members. Of a class that was released, only the released ones: the rest may change."""
    if not inspect.isclass(thing) or issubclass(thing, enum.Enum):
        return
    released = [name.split(".") for name in RELEASED if thing.__name__ in name.split(".")]
    for member in vars(thing):
        is_public = [thing.__name__, member] in [parts[-2:] for parts in released] if released else member[0] != "_"
        if is_public and summary(value := getattr(thing, member)):
            yield call(f".{member}", value) + f": {summary(value)}"


def page():
    main, modules = sections()
    parts = [INTRODUCTION]
    for title, names in main.items():
        parts.append(f"## {title}\n")
        for name in names:
            thing = find(name)
            items = [f"`{argument}`: {one_line(text)}" for argument, text in described(thing)]
            items += members(thing)
            if inspect.isclass(thing) and issubclass(thing, enum.Enum):
                items.append(", ".join(f"`{each.name}`" for each in thing))
            signature = call(name, thing)
            parts += [f"### `{name}`\n", *[f"{signature}\n"] * ("(" in signature), f"{summary(thing)}\n"]
            parts += ["".join(f"- {item}\n" for item in items)] * bool(items)
    lines = (
        f"- `solvers.{solver_class(name).__name__}` is `{name}`: {summary(solver_class(name))}\n"
        for name in cs.solvers.METHODS
    )
    parts += ["## Methods\n", "Each takes its [options](methods.md) as keywords.\n", "".join(lines)]
    for title, names in modules.items():
        lines = []
        for name in names:
            thing = find(name)
            lines.append(f"- {call(name, thing)}: {summary(thing)}".removesuffix(": ") + "\n")
            if thing is not cs.Operator:
                lines += [f"    - {member}\n" for member in members(thing)]
        parts += [f"## {title}\n", "".join(lines)]
    return "\n".join(parts)


def test_the_page_is_in_step_with_the_code():
    assert PAGE.read_text() == page(), "run: python tests/test_reference.py"


def test_every_released_function_and_class_is_listed():
    listed = set(re.findall(r"`([\w.]+)", PAGE.read_text()))
    is_member = re.compile(r"[A-Z]\w*\.").search
    assert [name for name in RELEASED if not is_member(name) and name not in listed] == []


if __name__ == "__main__":
    PAGE.write_text(page())
