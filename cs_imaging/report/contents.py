"""What a report is made from."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from cs_imaging._arrays import Array
from cs_imaging.report.scenes import Scene

Key = TypeVar("Key", bound=Hashable)

Setting = tuple[tuple[str, Any], ...]

FAILED = "failed"


class Point(NamedTuple):
    """An iteration: the time since the run began, the image's relative change, and the stage that made it."""

    seconds: float
    change: float
    stage: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """One method on one set of measurements. What does not apply is None. `row["psnr"]` is `row.psnr`.

    Attributes:
        method: Its name, or the label that it was given.
        transform: Where the method took the image to be sparse.
        pattern: The name of the sampling pattern, or of the mask's file.
        ratio: With `noise` and `seed`, how the measurements were simulated.
        sampled: The fraction of the samples that was really measured.
        psnr: In decibels. With `ssim` and `nrmse`, as in `metrics`.
        support: Of the truth's k significant groups, the fraction that is among the estimate's k largest.
        held_out: ‖Ax − y‖ / ‖y‖ on measurements that the method was not given.
        status: Why it stopped, or `failed`.
        error: Why it failed.
        chose: The method that `auto` picked.
        tuned: The option that was searched against the truth.
        options: Every value that it used.
        input: The name of the input.
        scale_bias: With `phase_error`, as in `metrics`. No factor is fitted first.
        difference: Decibels above the baseline method on the same measurements, in PSNR or else in held-out error.
        expected_psnr: The PSNR that follows from the error map, which is estimated without the truth.
        last_step_gain: The decibels that another program's image gained when the measured samples were put back.
        recovered: In a trial of a generator, whether the NRMSE is within the tolerance.
        warnings: Why its result may be wrong.
        parameters: What the generator was given. Each is an item of the record too.
        picture: The middle plane of the estimate, or all of it if it is no image.
        history: The solver's record of each iteration, for the slice in `picture`.
        subject: The file of the truth. Rows that share one are not independent, and count once in an interval.
        scene: With `planes`, `expected_error` and `curve`, what the report draws.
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
    input: str | None = None
    scale_bias: float | None = None
    phase_error: float | None = None
    difference: float | None = None
    expected_psnr: float | None = None
    recovered: bool | None = None
    warnings: list[str] = field(default_factory=list)
    transform: str | None = None
    pattern: str | None = None
    sampled: float | None = None
    last_step_gain: float | None = None
    parameters: dict[str, Any] = field(default_factory=dict, repr=False)
    picture: Array | None = field(default=None, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    subject: str | None = field(default=None, repr=False)
    scene: Scene | None = field(default=None, repr=False)
    planes: Array | None = field(default=None, repr=False)
    expected_error: Array | None = field(default=None, repr=False)
    curve: list[Point] = field(default_factory=list, repr=False)

    def __getitem__(self, name: str) -> Any:
        return self.record()[name]

    def record(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.repr} | self.parameters

    @property
    def label(self) -> str:
        put_back = self.last_step_gain is not None
        return self.method + (" (oracle-tuned)" if self.tuned else " (samples put back)" if put_back else "")

    @property
    def score_text(self) -> str:
        if self.psnr is not None:
            return f"{self.psnr:.2f} dB"
        return "" if self.held_out is None else f"held-out error {self.held_out:#.4g}"

    @property
    def setting(self) -> Setting:
        """All that was varied but the input and the seed."""
        simulated = {"pattern": self.pattern, "ratio": self.ratio, "noise": self.noise}
        return tuple((name, value) for name, value in (simulated | self.parameters).items() if value is not None)

    @property
    def trial(self) -> tuple[str | None, Setting, int | None]:
        """The input, setting and seed. Rows that were made from the same measurements have equal trials."""
        return self.input, self.setting, self.seed


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Contents:
    """The rows of a comparison, and what a reader must know about them.

    Attributes:
        title: The name of the input, or of the first of several.
        rows: One for each input, setting, seed and method.
        truth: The plane of the truth that the first input's pictures estimate, if there is a truth.
        white: The value that is shown as white, if the pictures have a scale of their own.
        notes: How the measurements were made and scored, a sentence each.
        warnings: Why the scores may mislead, a sentence each.
        command: What makes it again.
        baseline: The method that differences are taken from, if they are.
    """

    title: str
    rows: tuple[Row, ...]
    truth: Array | None = None
    white: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    command: str = ""
    baseline: str | None = None

    def records(self) -> list[dict[str, Any]]:
        """The rows as plain dictionaries, as `pandas.DataFrame` takes them."""
        return [row.record() for row in self.rows]


def row_warnings(rows: Iterable[Row]) -> list[str]:
    """The rows' warnings, with the methods that they concern. Those that differ only in their numbers are one."""
    rows = list(rows)
    kinds: dict[str, tuple[str, list[Row]]] = {}
    for row in rows:
        for warning in row.warnings:
            kinds.setdefault(re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "", warning), (warning, []))[1].append(row)
    trials, inputs, sentences = len({row.trial for row in rows}), len({row.input for row in rows}), []
    for warning, concerned in kinds.values():
        who, count = ", ".join(grouped(concerned, lambda row: row.method)), len({row.trial for row in concerned})
        if trials > 1:
            who += f" (in {count} of {trials} cases{f', first {concerned[0].input}' if inputs > 1 else ''})"
        sentences.append(f"{who}: {warning}")
    return sentences


def setting_text(setting: Setting) -> str:
    """
    >>> setting_text((("ratio", 1 / 3), ("matrix", "sparse")))
    'ratio 0.333333, matrix sparse'
    """
    return ", ".join(f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}" for name, value in setting)


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups
