"""The record of a batch. Workers leave a receipt for each output, so that it holds even if the client is killed."""

import hashlib
import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cs_imaging._text import strict_json
from cs_imaging.errors import InputError
from cs_imaging.io.atomic import identity, try_lock, writing

FORMAT_VERSION = 1
NAME = "manifest.json"
_RECEIPTS = ".receipts"
# The least time between two writes of the manifest. Receipts cover the gap.
_SECONDS_BETWEEN_WRITES = 2.0
# A long manifest is written more rarely, so that writing takes at most this fraction of the time.
_TIME_FRACTION = 0.005


@dataclass(frozen=True, kw_only=True)
class Entry:
    """What became of one input.

    Attributes:
        input: Its absolute path.
        output: The name of its image in the output folder.
        status: `done`, `failed`, or `pending` if no run has reached it.
        checksum: The SHA-256 of its bytes.
        options: What the batch was asked for. Files among them are given with their checksums.
        version: Of cs-imaging, on the worker.
        seconds: The time that it took.
        finished: When, in UTC.
        error: Why it failed.
        record: What `reconstruct --json` would print, with every chosen option, the notes and the warnings.
        size: Of the output, in bytes. One that has another size now is made again.
        reused: It was found done, and left alone. This is not stored.
    """

    input: str
    output: str
    status: str = "pending"
    checksum: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    version: str | None = None
    seconds: float | None = None
    finished: str | None = None
    error: str | None = None
    record: dict[str, Any] | None = field(default=None, repr=False)
    size: int | None = None
    reused: bool = False

    @property
    def warnings(self) -> list[str]:
        """Why its image may be wrong, and what to do."""
        return list((self.record or {}).get("warnings", ()))

    def stored(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "reused"}


class Manifest:
    """The entries of an output folder by input, those of earlier runs included."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.entries = folder, _read(folder / NAME)
        self._merged: list[Path] = []
        self._next_write = 0.0
        for path in sorted((folder / _RECEIPTS).glob("*.json")):
            with suppress(OSError, ValueError, TypeError, KeyError):  # A lost receipt costs only a repeat.
                receipt = json.loads(path.read_text("utf-8"))
                output = folder / receipt["entry"]["output"]
                if receipt["format_version"] == FORMAT_VERSION and identity(output) != receipt["replaces"]:
                    self.entries[receipt["entry"]["input"]] = Entry(**receipt["entry"] | {"size": size_of(output)})
            self._merged.append(path)

    def add(self, entry: Entry) -> None:
        self.entries[entry.input] = entry
        self._merged.append(_receipt_path(self.folder, entry))
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        began = time.monotonic()
        document = {"format_version": FORMAT_VERSION, "entries": [entry.stored() for entry in self.entries.values()]}
        with writing(self.folder / NAME) as file:
            file.write(f"{strict_json(document)}\n".encode())
        while self._merged:
            self._merged.pop().unlink(missing_ok=True)
        self._next_write = time.monotonic() + max(_SECONDS_BETWEEN_WRITES, (time.monotonic() - began) / _TIME_FRACTION)


@contextmanager
def opened(folder: Path) -> Iterator[Manifest]:
    """The folder's manifest, which no other batch may have open. It is written however the block ends."""
    with _locked(folder):
        manifest = Manifest(folder)
        try:
            yield manifest
        finally:
            if manifest.entries:
                manifest.write()
            with suppress(OSError):
                (folder / _RECEIPTS).rmdir()


def leave_receipt(folder: Path, entry: Entry) -> None:
    """Call just before the output is put in place. The receipt counts once the output is no longer the old one."""
    path = _receipt_path(folder, entry)
    path.parent.mkdir(exist_ok=True)
    receipt = {"format_version": FORMAT_VERSION, "replaces": identity(folder / entry.output), "entry": entry.stored()}
    with writing(path) as file:
        file.write(strict_json(receipt).encode())


def size_of(output: Path) -> int:
    return sum(file.stat().st_size for file in (output.iterdir() if output.is_dir() else [output]))


def _receipt_path(folder: Path, entry: Entry) -> Path:
    return folder / _RECEIPTS / f"{hashlib.sha256(os.fsencode(entry.output)).hexdigest()[:32]}.json"


def _read(path: Path) -> dict[str, Entry]:
    if not path.exists():
        return {}
    try:
        document = json.loads(path.read_text("utf-8-sig"))
        later = document["format_version"] > FORMAT_VERSION
        entries = [] if later else [Entry(**entry) for entry in document["entries"]]
        if any(Path(entry.output).name != entry.output or not isinstance(entry.input, str) for entry in entries):
            raise ValueError("an output lies outside the folder")
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is not a manifest of ours, or is damaged. Move it away to start afresh.") from error
    if later:
        raise InputError(f"{path} was written by a later cs-imaging. Upgrade, or choose another folder.")
    return {entry.input: entry for entry in entries}


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        if not try_lock(handle):
            raise InputError(f"another batch is writing to {folder}. Wait for it, or choose another folder.")
        yield
    finally:
        os.close(handle)
