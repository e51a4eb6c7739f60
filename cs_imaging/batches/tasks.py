"""What workers do. A task reads its own data and writes its own output, and may safely run twice."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from cs_imaging import __version__, io
from cs_imaging._allocator import keep_freed_memory
from cs_imaging._text import strict_json
from cs_imaging.batches.manifest import Entry, leave_receipt, size_of
from cs_imaging.batches.names import phase_name
from cs_imaging.data import Scan
from cs_imaging.errors import InputError
from cs_imaging.imaging import Reconstruction, reconstruct
from cs_imaging.io.formats import files_read
from cs_imaging.io.saving import files_written
from cs_imaging.solvers import Status

# A file with more slices is spread over the workers in parts of this many. Fewer balances better, and costs more tasks.
_SLICES_PER_TASK = 8


@dataclass(frozen=True, kw_only=True)
class Job:
    """One input.

    Attributes:
        entry: Its input, output and options.
        earlier: Its entry in the manifest as it was.
        reading: Keywords of `load`.
        recovery: Keywords of `reconstruct`.
    """

    folder: Path
    entry: Entry
    earlier: Entry | None
    reading: dict[str, Any]
    recovery: dict[str, Any]
    phase: bool

    @property
    def outputs(self) -> list[Path]:
        names = [self.entry.output, phase_name(self.entry.output)]
        return [self.folder / name for name in names[: 1 + self.phase]]


@dataclass(frozen=True)
class Parts:
    """A job that is too large for one task, with its checksum filled in."""

    job: Job
    slices: list[range]


def begin(job: Job) -> Entry | Parts:
    """Do the job, unless it is done already or must be split."""
    keep_freed_memory()
    began, source = time.perf_counter(), Path(job.entry.input)
    try:
        if all(file.is_file() for file in files_read(source)):  # Otherwise `load` says what is wrong.
            job = replace(job, entry=replace(job.entry, checksum=checksum(files_read(source))))
        if job.earlier is not None and _is_done(job, job.earlier):
            return replace(job.earlier, reused=True)
        data = io.load(source, **job.reading)
        if isinstance(data, Scan) and len(data.slabs) > (size := _SLICES_PER_TASK if len(data.grid) == 2 else 1):
            everything = range(len(data.slabs))
            return Parts(job, [everything[start : start + size] for start in everything[::size]])
        return _saved(job, reconstruct(data, **job.recovery), time.perf_counter() - began)
    except Exception as error:
        return failed(job, error)


def recover_part(job: Job, slices: range) -> Reconstruction:
    keep_freed_memory()
    scan = io.load(job.entry.input, **job.reading)
    assert isinstance(scan, Scan)
    part = reconstruct(replace(scan, slabs=[scan.slabs[index] for index in slices]), **job.recovery)
    # A result's view of the image would travel as a second copy.
    return replace(part, results=tuple(replace(result, x=np.empty(0), history=[]) for result in part.results))


def join(job: Job, *parts: Reconstruction) -> Entry:
    if checksum(files_read(Path(job.entry.input))) != job.entry.checksum:
        raise InputError(f"{job.entry.input} changed while it was being read. Run again when it is complete.")
    whole = replace(
        parts[0],
        image=np.concatenate([part.image for part in parts], parts[0].axes.index("slice")),
        results=tuple(result for part in parts for result in part.results),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        seconds=sum(part.seconds for part in parts),
    )
    return _saved(job, whole, whole.seconds)


def failed(job: Job, error: BaseException) -> Entry:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return replace(job.entry, status="failed", error=" ".join(reason.split()), version=__version__, finished=_now())


def checksum(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    return digest.hexdigest()


def _is_done(job: Job, earlier: Entry) -> bool:
    same = all(getattr(earlier, name) == getattr(job.entry, name) for name in ("checksum", "options", "output"))
    present = all(file.exists() for output in job.outputs for file in files_written(output))
    return earlier.status == "done" and same and present and size_of(job.outputs[0]) == earlier.size


def _saved(job: Job, result: Reconstruction, seconds: float) -> Entry:
    if result.status == Status.DIVERGED:
        raise InputError(f"{result.method} diverged, so nothing was written. Try another method.")
    record = json.loads(strict_json(result.record()))
    entry = replace(job.entry, status="done", version=__version__, seconds=seconds, finished=_now(), record=record)
    leave_receipt(job.folder, entry)
    io.save(job.outputs[0], result, phase=job.outputs[1] if job.phase else None)
    return replace(entry, size=size_of(job.outputs[0]))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
