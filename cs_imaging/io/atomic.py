"""Outputs that appear whole or not at all.

Each output is drafted in a hidden workspace beside its place, and then renamed. No single rename replaces a folder or
several files, so there the old ones step aside first. A journal of those moves lies in each workspace meanwhile, from
which the next run undoes what a killed one left half done.
"""

import io
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from cs_imaging.errors import InputError, is_no_room

PathLike = str | os.PathLike[str]

# No output takes this long to write, so an older draft has no writer.
_ABANDONED_SECONDS = 3600
_JOURNAL, _JOURNAL_VERSION = "plan.json", 1


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes replace the file at `path` when the block ends well.

    It is in memory: given a real file, Pillow and NumPy write to its descriptor, and miss a full disk.
    """
    with replacing(path) as draft:
        yield (buffer := io.BytesIO())
        draft.write_bytes(buffer.getbuffer())


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a draft path with the same name. The file or folder written there replaces `path` if the block ends well."""
    with replacing_together([path]) as (draft,):
        yield draft


@contextmanager
def replacing_together(paths: Sequence[PathLike]) -> Iterator[list[Path]]:
    """`replacing` for files that belong together. New ones are never seen beside old ones."""
    with ExitStack() as stack:
        drafts = [stack.enter_context(_draft_of(path)) for path in paths]
        yield drafts
        targets = [Path(os.path.realpath(path)) for path in paths]  # A link stays a link, to the new content.
        for draft, target in zip(drafts, targets, strict=True):
            _flush(draft)
            with suppress(OSError):
                if draft.is_dir() == target.is_dir():
                    shutil.copymode(target, draft)
        if len(drafts) == 1 and drafts[0].is_file() and not targets[0].is_dir():
            drafts[0].replace(targets[0])
        else:
            pairs = zip(drafts, targets, strict=True)
            _swap_in([_Swap(draft.parents[1], draft.name, target.name, identity(draft)) for draft, target in pairs])


def require_writable(path: PathLike) -> None:
    """Find out now, by trying, whether an output can be put at `path`."""
    remove_abandoned_drafts(Path(os.path.realpath(path)).parent)
    with _draft_of(path):
        require_unprotected(path)


def require_unprotected(path: PathLike) -> None:
    """Refuse a device, a pipe or a write-protected file, all of which a rename would replace."""
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise InputError(f"{path} is a device or a pipe, not a file. Choose another name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path} is write-protected. Choose another name, or change its permissions.")


def remove_abandoned_drafts(folder: Path) -> None:
    """Put back the outputs that killed processes had set aside, and remove what else they left."""
    with suppress(OSError):
        for workspace in folder.glob(".cs-imaging-*.partial"):
            with suppress(OSError, ValueError, KeyError, TypeError):  # Without a whole journal, nothing has moved.
                _undo_if_killed(workspace)
            with suppress(OSError):
                if time.time() - workspace.stat().st_mtime > _ABANDONED_SECONDS and not (workspace / "old").exists():
                    shutil.rmtree(workspace)


def identity(path: Path) -> list[int] | None:
    """What a file keeps when it is renamed, and no later file of its name has."""
    return [path.stat().st_ino, path.stat().st_mtime_ns] if path.exists() else None


def try_lock(handle: int) -> bool:
    """False if someone else holds this open file. The lock ends when the file is closed, or its process dies."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # Some network file systems have no locks.
            return not isinstance(error, BlockingIOError)
    return True


@contextmanager
def _draft_of(path: PathLike) -> Iterator[Path]:
    """A free path in a workspace beside the output, since a rename is atomic only within one file system."""
    folder, workspace, ready, done = Path(os.path.realpath(path)).parent, None, False, False
    try:
        workspace = Path(tempfile.mkdtemp(prefix=".cs-imaging-", suffix=".partial", dir=folder))
        draft = workspace / "new" / Path(path).name
        draft.mkdir(parents=True)  # Tries the name.
        draft.rmdir()
        ready = True
        yield draft
        done = True
    except OSError as error:
        if is_no_room(error):
            error.filename = os.fspath(path)  # Not a draft's name. Of several outputs, the first has the last word.
        elif not folder.exists():
            raise InputError(f"the folder {folder} does not exist. Create it, or write elsewhere.") from error
        elif not ready:
            where, change = (path, "name") if workspace else (f"in {folder}", "folder")
            raise InputError(f"cannot write {where}: {error.strerror}. Choose another {change}.") from error
        raise
    finally:
        if workspace and (done or not (workspace / "old").exists()):  # If the undoing failed, the next run tries again.
            shutil.rmtree(workspace, ignore_errors=True)


def _flush(draft: Path) -> None:
    """A network file system may report a full disk only now, and a crash must not leave a renamed, empty file."""
    for path in draft.iterdir() if draft.is_dir() else [draft]:
        with path.open("r+b") as file:
            os.fsync(file.fileno())


@dataclass
class _Swap:
    """The draft `workspace/new/draft_name` replaces `name` beside the workspace. `mark` is the draft's `identity`."""

    workspace: Path
    draft_name: str
    name: str
    mark: list[int] | None

    def paths(self) -> tuple[Path, Path, Path]:
        """The draft, the output, and the place to which the earlier output steps aside."""
        return self.workspace / "new" / self.draft_name, self.workspace.with_name(self.name), self.workspace / "old"


def _swap_in(swaps: list[_Swap]) -> None:
    """Put each draft in its output's place: all of them, or none."""
    with ExitStack() as stack:
        for swap in swaps:
            journal = stack.enter_context((swap.workspace / _JOURNAL).open("w", encoding="ascii"))
            try_lock(journal.fileno())
            rows = [vars(each) | {"workspace": os.path.relpath(each.workspace, swap.workspace)} for each in swaps]
            json.dump({"format_version": _JOURNAL_VERSION, "swaps": rows}, journal)
            journal.flush()
            os.fsync(journal.fileno())
        try:
            for _, target, old in map(_Swap.paths, reversed(swaps)):
                if target.exists():
                    target.replace(old)
            for draft, target, _ in map(_Swap.paths, swaps):
                draft.replace(target)
        except BaseException:
            _undo(swaps)
            raise


def _undo_if_killed(workspace: Path) -> None:
    with (workspace / _JOURNAL).open("r+", encoding="ascii") as journal:
        is_own = os.fstat(journal.fileno()).st_uid == (os.getuid() if sys.platform != "win32" else 0)
        plan = json.load(journal) if is_own and try_lock(journal.fileno()) else None
        if plan is None or plan["format_version"] != _JOURNAL_VERSION:
            return
        swaps = [_Swap(**row | {"workspace": (workspace / row["workspace"]).resolve()}) for row in plan["swaps"]]
        if any(draft.exists() for draft, _, _ in map(_Swap.paths, swaps)):
            _undo(swaps)
    shutil.rmtree(workspace)


def _undo(swaps: list[_Swap]) -> None:
    """An output that another run has written since stays."""
    for swap in swaps:
        draft, target, _ = swap.paths()
        if identity(target) == swap.mark:
            target.rename(draft)
    for _, target, old in map(_Swap.paths, swaps):
        if old.exists() and not target.exists():
            old.rename(target)
