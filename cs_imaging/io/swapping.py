"""Replacing a folder or several files, which no single rename does, so that even a kill loses nothing.

The old ones step aside, and then the new ones move in. A plan of these moves lies beside each draft meanwhile, from
which the next run undoes what a killed one left half done.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

_PLAN, _PLAN_VERSION = "plan.json", 1


@dataclass(frozen=True)
class Swap:
    """A draft, `workspace/new/draft_name`, that replaces `name` beside the workspace. `mark` is its `identity`."""

    workspace: Path
    draft_name: str
    name: str
    mark: list[int] | None

    @property
    def draft(self) -> Path:
        return self.workspace / "new" / self.draft_name

    @property
    def target(self) -> Path:
        return self.workspace.with_name(self.name)

    @property
    def old(self) -> Path:
        return self.workspace / "old"


def identity(path: Path) -> list[int] | None:
    """What a file keeps when it is renamed, and no later file of its name has."""
    return [path.stat().st_ino, path.stat().st_mtime_ns] if path.exists() else None


def try_lock(handle: int) -> bool:
    """False if someone else holds this open file. The lock ends when the file is closed, or its process dies."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            pass  # Some network file systems have no locks.
    return True


def swap_in(pairs: list[tuple[Path, Path]]) -> None:
    """Put each draft in its target's place: all of them, or none."""
    swaps = [Swap(draft.parents[1], draft.name, target.name, identity(draft)) for draft, target in pairs]
    with ExitStack() as stack:
        for swap in swaps:
            plan = stack.enter_context((swap.workspace / _PLAN).open("w", encoding="ascii"))
            try_lock(plan.fileno())
            rows = [vars(each) | {"workspace": os.path.relpath(each.workspace, swap.workspace)} for each in swaps]
            json.dump({"format_version": _PLAN_VERSION, "swaps": rows}, plan)
            plan.flush()
            os.fsync(plan.fileno())
        try:
            for swap in reversed(swaps):
                if swap.target.exists():
                    swap.target.replace(swap.old)
            for swap in swaps:
                swap.draft.replace(swap.target)
        except BaseException:
            _undo(swaps)
            raise


def undo_if_killed(workspace: Path) -> None:
    """If this workspace's process died between two renames, put the earlier outputs back."""
    with suppress(OSError, ValueError, KeyError, TypeError):  # No plan, or not a whole one: nothing has moved.
        with (workspace / _PLAN).open("r+", encoding="ascii") as plan:
            is_own = os.fstat(plan.fileno()).st_uid == (os.getuid() if sys.platform != "win32" else 0)
            if not (is_own and try_lock(plan.fileno())):
                return
            document = json.load(plan)
            if document["format_version"] != _PLAN_VERSION:
                return
            swaps = [Swap(**row | {"workspace": (workspace / row["workspace"]).resolve()}) for row in document["swaps"]]
            if any(swap.draft.exists() for swap in swaps):
                _undo(swaps)
        shutil.rmtree(workspace)


def _undo(swaps: list[Swap]) -> None:
    """An output that another run has written since stays."""
    for swap in swaps:
        if identity(swap.target) == swap.mark:
            swap.target.rename(swap.draft)
    for swap in swaps:
        if swap.old.exists() and not swap.target.exists():
            swap.old.rename(swap.target)
