"""What a report is made from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from cs_imaging._arrays import Array

Key = TypeVar("Key", bound=Hashable)

FAILED = "failed"


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """One method on one set of measurements. What does not apply is None. `row["psnr"]` is `row.psnr`.

    Attributes:
        method: Its name, or the label that it was given.
        ratio: With `noise` and `seed`, how the measurements were simulated.
        psnr: In decibels. With `ssim` and `nrmse`, as in `metrics`.
        support: The share of the truth's significant groups that are among as many of the estimate's largest.
        held_out: ‖Ax − y‖ / ‖y‖ on measurements that the method was not given.
        status: Why it stopped, or `failed`.
        error: Why it failed.
        chose: The method that ran, if this one chose another.
        tuned: The option that was searched against the truth.
        options: Every value that it used.
        picture: The plane of the estimate that the report shows, or all of it if it is no image.
        history: Of the solver that made that plane.
    """

    method: str
    ratio: float | None = None
    noise: float | None = None
    seed: int | None = None
    psnr: float | None = None
    ssim: float | None = None
    nrmse: float | None = None
    support: float | None = None
    held_out: float | None = None
    seconds: float | None = None
    iterations: int | None = None
    status: str
    error: str | None = None
    chose: str | None = None
    tuned: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    picture: Array | None = field(default=None, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)

    def __getitem__(self, name: str) -> Any:
        return self.record()[name]

    def record(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.repr}

    @property
    def label(self) -> str:
        return self.method + (" (oracle-tuned)" if self.tuned else "")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Contents:
    """The rows of a comparison, and what a reader must know about them.

    Attributes:
        title: The name of the input.
        rows: One for each method, ratio, noise level and seed.
        truth: The plane of the truth that the rows' pictures estimate, if there is a truth.
        white: The value that is shown as white, if the pictures have a scale of their own.
        notes: How the measurements were made and scored, a sentence each.
        warnings: Why the scores may mislead, a sentence each.
        command: What makes it again.
    """

    title: str
    rows: tuple[Row, ...]
    truth: Array | None = None
    white: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    command: str = ""

    def records(self) -> list[dict[str, Any]]:
        """The rows as plain dictionaries, as `pandas.DataFrame` takes them."""
        return [{**row.record(), "input": self.title} for row in self.rows]


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
