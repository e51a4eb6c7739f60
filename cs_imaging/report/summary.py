"""The table that people read: a line for each method and setting, averaged over the seeds."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cs_imaging._text import printable
from cs_imaging.report.contents import Row, grouped


@dataclass(frozen=True)
class Column:
    """A field of `Row`. Words have no `form`. A score is `better` when higher (1) or when lower (−1)."""

    field: str
    heading: str
    form: str | None = None
    better: int = 0


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None
    best: bool = False


_COLUMNS = (
    Column("ratio", "Ratio", "g"),
    Column("noise", "Noise", "g"),
    Column("label", "Method"),
    Column("psnr", "PSNR (dB)", ".2f", better=1),
    Column("ssim", "SSIM", ".4f", better=1),
    Column("nrmse", "NRMSE", "#.3g", better=-1),
    Column("support", "Support recovered", ".1%", better=1),
    Column("held_out", "Held-out error", "#.4g", better=-1),
    Column("seconds", "Time (s)", ".2f"),
    Column("iterations", "Iterations", ".0f"),
    Column("status", "Stop reason"),
)


def summarise(rows: Sequence[Row]) -> tuple[list[Column], list[list[Cell]]]:
    """The columns that apply, and the lines. A score is a mean, with its standard deviation if seeds differ."""
    columns = [column for column in _COLUMNS if any(getattr(row, column.field) is not None for row in rows)]
    lines: list[list[Cell]] = []
    for setting in grouped(rows, lambda row: (row.ratio, row.noise)).values():
        methods = grouped(setting, lambda row: row.method).values()
        cells = [_best_marked(column, [_cell(column, runs) for runs in methods]) for column in columns]
        lines += map(list, zip(*cells, strict=True))
    return columns, lines


def _cell(column: Column, runs: list[Row]) -> Cell:
    if column.field == "label":
        return Cell(printable(max((row.label for row in runs), key=len)))
    if column.field == "status":
        reasons = Counter(f"{row.status}: {row.error}" if row.error else row.status for row in runs)
        counted = (reason if len(reasons) == 1 else f"{reason} ({count})" for reason, count in reasons.items())
        return Cell(printable(", ".join(counted)))
    values = [value for row in runs if (value := getattr(row, column.field)) is not None]
    if not values:
        return Cell("")
    mean = statistics.fmean(values)
    text = f"{mean:{column.form}}"
    if column.better and len(values) > 1 and math.isfinite(mean):
        text += f" ± {statistics.stdev(values):{'.1g' if 'g' in str(column.form) else column.form}}"
    return Cell(text, mean)


def _best_marked(column: Column, cells: list[Cell]) -> list[Cell]:
    scores = [column.better * cell.value for cell in cells if cell.value is not None]
    if not column.better or len(scores) < 2:
        return cells
    best = f"{column.better * max(scores):{column.form}}"
    return [replace(cell, best=cell.text.split(" ")[0] == best) for cell in cells]
