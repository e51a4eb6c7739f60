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
from typing import BinaryIO

from cs_imaging._failures import is_no_room
from cs_imaging.errors import InputError
from cs_imaging.io import swapping
from cs_imaging.io.streams import created

PathLike = str | os.PathLike[str]

# No output takes this long to write, so an older draft has no writer.
_ABANDONED_SECONDS = 3600


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path` when the block ends well, and only if the disk took them all."""
    with replacing(path) as draft, created(draft) as file:
        yield file


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a draft path with the same name, and put what is written there in place when the block ends well.

    The draft may become a file or a folder. Whatever was at `path` is replaced, a folder with all that it holds.
    Write each file through `streams.created`.
    """
    with replacing_together([path]) as (draft,):
        yield draft


@contextmanager
def replacing_together(paths: Sequence[PathLike]) -> Iterator[list[Path]]:
    """`replacing` for files that belong together. New ones are never seen beside old ones."""
    targets = [Path(os.path.realpath(path)) for path in paths]  # A link stays a link, to the new content.
    with ExitStack() as stack:
        stack.enter_context(_blaming(paths[0]))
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
    remove_abandoned_drafts(target.parent)
    with _blaming(path), _workspace(target) as workspace:
        try:
            (workspace / target.name).touch()
        except OSError as error:
            if is_no_room(error):
                raise
            raise InputError(f"cannot write {path}: {error.strerror}. Choose another name.") from error
    require_unprotected(path)


def require_unprotected(path: PathLike) -> None:
    """A rename would replace even these."""
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise InputError(f"{path} is a device or a pipe, not a file. Choose another name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is write-protected. Choose another name, or change its permissions.")


def remove_abandoned_drafts(folder: Path) -> None:
    """Put back the outputs that killed processes had set aside, and remove what else they left."""
    with suppress(OSError):
        for workspace in folder.glob(".cs-imaging-*.partial"):
            swapping.undo_if_killed(workspace)
            with suppress(OSError):
                if time.time() - workspace.stat().st_mtime > _ABANDONED_SECONDS and not (workspace / "old").exists():
                    shutil.rmtree(workspace)


@contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    """A full disk is reported under the output's name, and not under a draft's or none."""
    try:
        yield
    except OSError as error:
        if is_no_room(error):
            error.filename = os.fspath(path)
        raise


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A hidden folder beside the target, since a rename is atomic only within one file system."""
    try:
        folder = tempfile.mkdtemp(prefix=".cs-imaging-", suffix=".partial", dir=target.parent)
    except FileNotFoundError as error:
        raise InputError(f"the folder {target.parent} does not exist. Create it, or write elsewhere.") from error
    except OSError as error:
        if is_no_room(error):
            raise
        raise InputError(f"cannot write in {target.parent}: {error.strerror}. Choose another folder.") from error
    try:
        yield Path(folder)
    except BaseException:
        if not Path(folder, "old").exists():  # Otherwise even the undoing failed, and the next run tries again.
            shutil.rmtree(folder, ignore_errors=True)
        raise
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
    else:
        swapping.swap_in(pairs)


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
