"""The `cs-imaging` command as a process, and `python -m cs_imaging`. Ctrl-C is watched before anything is imported."""

import signal
import sys
from typing import Any, NoReturn

_INTERRUPTED = 130
_SECONDS_TO_ASK_AGAIN = 0.05


def run() -> NoReturn:
    sys.unraisablehook = _interrupt_again
    try:
        from cs_imaging import cli

        cli.run()
    except KeyboardInterrupt:
        print("error: interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # All that is left is the libraries' tidying up.


def _interrupt_again(ignored: Any) -> None:
    """Python prints and drops a Ctrl-C that falls in a finaliser or a callback, of which the compiler has many."""
    if not isinstance(ignored.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(ignored)
        return
    import threading

    again = threading.Timer(_SECONDS_TO_ASK_AGAIN, signal.raise_signal, [signal.SIGINT])
    again.daemon = True
    again.start()


if __name__ == "__main__":
    run()
