"""The `cs-imaging` command. Each subcommand parses, calls the library and prints.

Subcommands import the library inside their functions, so that `--help` and completion do not wait for NumPy.
"""

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

import click

from cs_imaging import __version__
from cs_imaging._allocator import keep_freed_memory
from cs_imaging.cli import console
from cs_imaging.cli.batch import batch
from cs_imaging.cli.compare import compare
from cs_imaging.cli.demo import demo
from cs_imaging.cli.fit import fit
from cs_imaging.cli.info import info
from cs_imaging.cli.methods import methods
from cs_imaging.cli.options import Commands
from cs_imaging.cli.reconstruct import reconstruct
from cs_imaging.cli.simulate import simulate
from cs_imaging.errors import InputError, system_failure

__all__ = ["main"]

FAILURE, WRONG_CALL, INTERRUPTED = 1, 2, 130
TRACEBACK_VARIABLE = "CS_IMAGING_TRACEBACK"
# Importing and compiling make many objects and no garbage. Python's own threshold of 700 would scan them often.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

_interrupted = threading.Event()


@click.group(
    "cs-imaging",
    cls=Commands,
    commands=[batch, compare, demo, fit, info, methods, reconstruct, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def command() -> None:
    """Reconstruct images from undersampled MRI k-space and compressive cameras.

    \b
    Try it:        cs-imaging demo
    On your scan:  cs-imaging reconstruct scan.h5 -o image.nii.gz
    """


def run() -> NoReturn:
    """`main` as a whole process: the garbage collector runs rarely, and not at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    keep_freed_memory()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, on the process's own arguments by default, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        with console.attached():
            return command.main(arguments, command.name, standalone_mode=False, obj=arguments) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        print(error.format_message(), file=sys.stderr)
        return WRONG_CALL
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(TRACEBACK_VARIABLE):
            raise
        status, message = _explained(KeyboardInterrupt() if _interrupted.is_set() else error)
        console.say("error", message)
        return status


def _interrupt(*_: object) -> NoReturn:
    """Ctrl-C is remembered, since a library that it meets, say while it is imported, may raise another error."""
    _interrupted.set()
    raise KeyboardInterrupt


def _explained(error: BaseException) -> tuple[int, str]:
    """The exit status and the one line for a failure."""
    match error:
        case KeyboardInterrupt():
            return INTERRUPTED, "interrupted."
        case click.Abort(__cause__=BaseException() as cause):  # click wraps Ctrl-C, and any EOFError too
            return _explained(cause)
        case click.NoSuchOption(option_name="--effort"):
            return WRONG_CALL, "the effort is an option of the method. Write --set effort=fast or --set effort=best."
        case click.UsageError(ctx=click.Context(command_path=path)):
            message = error.format_message().replace("\n\t", " ")  # click lists choices one to a line
            return WRONG_CALL, f"{message}{'' if message.endswith(('.', '?', ')')) else '.'} See '{path} --help'."
        case click.ClickException():
            return error.exit_code, error.format_message()
        case InputError():
            return WRONG_CALL, str(error)
        case MemoryError():
            detail = str(error) or "no detail"
            return FAILURE, f"out of memory ({detail}). Close other programs, or use a larger machine."
        case OSError(strerror=str()):
            return FAILURE, system_failure(error)
    return FAILURE, f"{type(error).__name__}: {error} (set {TRACEBACK_VARIABLE}=1 to see where)"
