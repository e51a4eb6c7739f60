"""`batch`: everything that can be checked before the work, then the work."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from cs_imaging import remarks
from cs_imaging.batches import cluster, manifest, names, tasks
from cs_imaging.batches.manifest import Entry
from cs_imaging.batches.request import Request
from cs_imaging.errors import unknown_name
from cs_imaging.io.atomic import PathLike, remove_abandoned_drafts, require_writable
from cs_imaging.io.formats import WRITERS
from cs_imaging.io.saving import require_inputs_spared
from cs_imaging.progress import progress_bar
from cs_imaging.solvers import Solver


def batch(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    format: str = ".npy",
    workers: int | None = None,
    scheduler: Any = None,
    method: str | Solver = "auto",
    phase: bool = False,
    progress: bool = False,
    **options: Any,
) -> list[Entry]:
    """Reconstruct many files, and return an `Entry` for each. One that fails does so alone: check its `status`.

    The entries are kept in `manifest.json` in the output folder. Run again, it does only what is missing, changed
    or failed. Workers must see the inputs and the output folder under the same paths as the caller. Each file's
    warnings are in its entry, and are issued at the end.

    Args:
        inputs: Files, or folders to search.
        output: The folder for the images, which are named after their inputs. It is created if need be.
        format: The images' suffix.
        workers: The size of a local cluster. Default: one worker for each core, if memory allows.
        scheduler: The address of a Dask scheduler to use instead, or a Dask cluster or client.
        method: A name from `cs-imaging methods`, or a solver object.
        phase: Write each image's phase too, as NAME_phase.
        progress: Show a progress bar on standard error.
        **options: Those of `reconstruct`, for every file. With `error`, `save_maps` or `save_kspace` set to True,
            NAME_error, NAME_maps or NAME_kspace is written too.
    """
    cluster.check(workers, scheduler)
    suffix = "." + str(format).lower().lstrip(".")
    if suffix not in WRITERS:
        raise unknown_name("format", format, WRITERS)
    request = Request.of(method, phase=phase, **options)

    folder = names.absolute(output)
    sources = names.find_inputs(inputs, folder)
    names.create_folder(folder)
    require_writable(folder / manifest.NAME)
    with manifest.opened(folder) as record:
        outputs = names.output_names(sources, suffix, {key: entry.output for key, entry in record.entries.items()})
        jobs = [
            tasks.Job(
                folder=folder,
                entry=Entry(input=str(source), output=name, options=request.described),
                earlier=record.entries.get(str(source)),
                request=request,
            )
            for source, name in zip(sources, outputs, strict=True)
        ]
        require_inputs_spared((output for job in jobs for output in job.outputs), [*sources, *request.companions])
        for job in jobs:
            record.entries.setdefault(job.entry.input, job.entry)
        record.write()
        with cluster.connected(scheduler, workers) as client, progress_bar("files", len(jobs), progress) as advance:
            for number, outcome in cluster.outcomes(client, (partial(tasks.begin, job) for job in jobs)):
                record.add(outcome if isinstance(outcome, Entry) else tasks.failed(jobs[number], outcome))
                advance()
        remove_abandoned_drafts(folder)
        entries = [record.entries[job.entry.input] for job in jobs]
    remarks.warn(*(f"{entry.input}: {warning}" for entry in entries for warning in entry.warnings))
    return entries
