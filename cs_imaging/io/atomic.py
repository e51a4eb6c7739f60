"""Outputs that appear whole or not at all."""

import filecmp
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cs_imaging.errors import InputError

PathLike = str | os.PathLike[str]

# No output takes this long to write, so an older draft has no writer.
_ABANDONED_SECONDS = 3600


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a draft path with the same name, and put what is written there in place when the block ends well.

    The draft may become a file or a folder. Whatever was at `path` is replaced, a folder with all that it holds.
    """
    with replacing_together([path]) as (draft,):
        yield draft


@contextmanager
def replacing_together(paths: Sequence[PathLike]) -> Iterator[list[Path]]:
    """`replacing` for files that belong together. New ones are never seen beside old ones."""
    targets = [Path(os.path.realpath(path)) for path in paths]  # A link stays a link, to the new content.
    with ExitStack() as stack:
        drafts = []
        for path, target in zip(paths, targets, strict=True):
            workspace = stack.enter_context(_workspace(target))
            (workspace / "new").mkdir()
            drafts.append(workspace / "new" / Path(path).name)
        yield drafts
        # Leaving an unchanged BART header alone makes the usual replacement of a pair a single rename.
        pairs = [pair for pair in zip(drafts, targets, strict=True) if not _is_same_header(*pair)]
        for draft, target in pairs:
            _flush(draft)
            with suppress(OSError):
                if draft.is_dir() == target.is_dir():
                    shutil.copymode(target, draft)
        with _uninterrupted():
            _put_in_place(pairs)


def require_writable(path: PathLike) -> None:
    """Find out now, by trying, whether an output can be put at `path`."""
    target = Path(os.path.realpath(path))
    with _workspace(target) as workspace:
        try:
            (workspace / target.name).touch()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Choose another name.") from error
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise InputError(f"{path} is a device or a pipe, not a file. Choose another name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is write-protected. Choose another name, or change its permissions.")


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove what killed processes left. One that had set an earlier output aside is kept, for the user to judge."""
    for workspace in folder.glob(".cs-imaging-*.partial"):
        with suppress(OSError):
            if time.time() - workspace.stat().st_mtime > _ABANDONED_SECONDS and not (workspace / "old").exists():
                shutil.rmtree(workspace)


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A hidden folder beside the target, since a rename is atomic only within one file system."""
    try:
        folder = tempfile.mkdtemp(prefix=".cs-imaging-", suffix=".partial", dir=target.parent)
    except FileNotFoundError as error:
        raise InputError(f"the folder {target.parent} does not exist. Create it, or write elsewhere.") from error
    except OSError as error:
        raise InputError(f"cannot write in {target.parent}: {error.strerror}. Choose another folder.") from error
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _flush(draft: Path) -> None:
    """A network file system may report a full disk only now, and a crash must not leave a renamed, empty file."""
    for path in draft.rglob("*") if draft.is_dir() else [draft]:
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def _is_same_header(draft: Path, target: Path) -> bool:
    return draft.suffix.lower() == ".hdr" and target.is_file() and filecmp.cmp(draft, target, shallow=False)


def _put_in_place(pairs: list[tuple[Path, Path]]) -> None:
    if len(pairs) == 1 and pairs[0][0].is_file() and not pairs[0][1].is_dir():
        pairs[0][0].replace(pairs[0][1])
        return
    # No single rename replaces a folder or several files. The old ones step aside first, and return on failure.
    moves = [(target, draft.parent.with_name("old")) for draft, target in reversed(pairs) if target.exists()] + pairs
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a scheduler's termination signal until the block ends."""
    held: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(held[0]) if held else None)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is not None:  # None is a handler that Python could not put back.
                    stack.callback(signal.signal, number, signal.signal(number, lambda got, _: held.append(got)))
        yield
