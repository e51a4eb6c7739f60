"""What workers do. A task reads its own data and writes its own output, and may safely run twice."""

import json
import math
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np

from cs_imaging import __version__, io
from cs_imaging._text import strict_json
from cs_imaging.batches.cluster import Divided, on_worker
from cs_imaging.batches.extras import EXTRAS
from cs_imaging.batches.manifest import Entry, leave_receipt, size_of
from cs_imaging.batches.request import Request, checksum
from cs_imaging.data import Scan, arrange
from cs_imaging.data.axes import IMAGE_AXES
from cs_imaging.errors import InputError, reason_for
from cs_imaging.imaging import Reconstruction, reconstruct
from cs_imaging.imaging.mri import volumes
from cs_imaging.io.formats import files_read
from cs_imaging.io.saving import files_written, save_together
from cs_imaging.limits import NotEnoughMemory
from cs_imaging.solvers import Status

# The fewest slices or planes that a worker gets of a large scan. Fewer balance better, and cost more tasks.
_SLICES_PER_PART = 8


@dataclass(frozen=True, kw_only=True)
class Job:
    """One input.

    Attributes:
        entry: Its input, output and options.
        earlier: Its entry in the manifest as it was.
    """

    folder: Path
    entry: Entry
    earlier: Entry | None
    request: Request

    @property
    def outputs(self) -> list[Path]:
        return self.request.outputs(self.folder / self.entry.output)


@dataclass(frozen=True)
class Part:
    """Some slices; or, of one volume, some planes along an axis of its grid."""

    slabs: range
    planes: range | None = None
    axis: int = 0

    def of(self, scan: Scan) -> Scan:
        return replace(scan, slabs=[scan.slabs[index] for index in self.slabs], planes=self.planes)


def begin(job: Job, threads: int | None) -> Entry | Divided:
    """Do the job, unless it is done already or is better shared between the cluster's `threads`, if they are given."""
    began, source = time.perf_counter(), Path(job.entry.input)
    try:
        with on_worker():
            if all(file.is_file() for file in files_read(source)):  # Otherwise `load` says what is wrong.
                job = replace(job, entry=replace(job.entry, checksum=checksum(files_read(source))))
            if job.earlier is not None and _is_done(job, job.earlier):
                return replace(job.earlier, reused=True)
            data = io.load(source, **job.request.reading)
            parts = _parts(data, threads) if threads and isinstance(data, Scan) and job.request.is_divisible else []
            if len(parts) > 1:
                return Divided([partial(recover_part, job, part) for part in parts], partial(join, job, parts))
            return _saved(job, reconstruct(data, **job.request.recovery), time.perf_counter() - began)
    except (NotEnoughMemory, MemoryError):
        raise  # Other jobs may hold that memory, so the client tries again.
    except Exception as error:
        return failed(job, error)


def recover_part(job: Job, part: Part) -> Reconstruction:
    with on_worker():
        recovered = reconstruct(part.of(_scan(job)), **job.request.recovery)
    # A result's view of the image would travel as a second copy.
    return replace(recovered, results=tuple(replace(each, x=np.empty(0), history=[]) for each in recovered.results))


def join(job: Job, parts: list[Part], *recovered: Reconstruction) -> Entry:
    """Write the image that a single worker would have made."""
    if checksum(files_read(Path(job.entry.input))) != job.entry.checksum:
        raise InputError(f"{job.entry.input} changed while it was being read. Run again when it is complete.")
    with on_worker():
        whole = _joined(_scan(job), parts, recovered)
        return _saved(job, whole, whole.seconds)


def failed(job: Job, error: BaseException) -> Entry:
    return replace(job.entry, status="failed", error=reason_for(error), version=__version__, finished=_now())


def _parts(scan: Scan, threads: int) -> list[Part]:
    """Each part of a volume reads and calibrates all of it, so a volume has no more parts than there are threads."""
    count, flat = len(scan.slabs), len(scan.grid) == 2
    if flat or count > 1:
        return [Part(slabs) for slabs in _runs(count, _SLICES_PER_PART if flat else 1)]
    if threads < 2 or (axis := volumes.split_axis(scan)) is None:
        return [Part(range(1))]
    size = max(math.ceil(scan.grid[axis] / threads), _SLICES_PER_PART)
    return [Part(range(1), planes, axis) for planes in _runs(scan.grid[axis], size)]


def _joined(scan: Scan, parts: list[Part], recovered: tuple[Reconstruction, ...]) -> Reconstruction:
    images = [arrange(each.image, each.axes, IMAGE_AXES) for each in recovered]
    if parts[0].planes is None:
        stack = np.concatenate(images)
    else:
        stack = volumes.resized(np.concatenate(images, IMAGE_AXES.index("z") + parts[0].axis)[0], scan)[None]
    return replace(
        recovered[0],
        image=arrange(stack, IMAGE_AXES, scan.axes, scan.frames),
        results=tuple(result for each in recovered for result in each.results),
        notes=tuple(dict.fromkeys(note for each in recovered for note in each.notes)),
        warnings=list(dict.fromkeys(warning for each in recovered for warning in each.warnings)),
        seconds=sum(each.seconds for each in recovered),
    )


def _runs(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _scan(job: Job) -> Scan:
    scan = io.load(job.entry.input, **job.request.reading)
    assert isinstance(scan, Scan)
    return scan


def _is_done(job: Job, earlier: Entry) -> bool:
    same = (earlier.checksum, earlier.output) == (job.entry.checksum, job.entry.output)
    if not (earlier.status == "done" and same and job.request.matches(earlier.options)):
        return False
    present = all(file.exists() for output in job.outputs for file in files_written(output))
    return present and size_of(job.outputs[0]) == earlier.size


def _saved(job: Job, result: Reconstruction, seconds: float) -> Entry:
    if result.status == Status.DIVERGED:
        raise InputError(f"{result.method} diverged, so nothing was written. Try another method.")
    record = json.loads(strict_json(result.record()))
    entry = replace(job.entry, status="done", version=__version__, seconds=seconds, finished=_now(), record=record)
    image, *others = job.outputs
    extras = [(path, EXTRAS[name].content(result, path)) for name, path in zip(job.request.extras, others, strict=True)]
    leave_receipt(job.folder, entry)
    save_together([(image, result), *extras])
    return replace(entry, size=size_of(image))


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
