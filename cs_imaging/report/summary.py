"""The tables that people read: each method's means at each setting, and its score on each of several inputs."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cs_imaging._text import counted, printable
from cs_imaging.report.contents import Contents, Row, grouped, setting_text
from cs_imaging.report.paired import CONFIDENCE, mean_difference


@dataclass(frozen=True)
class Column:
    """A field of a row's record. Words have no `form`. A score is `better` when higher (1) or when lower (−1)."""

    field: str
    heading: str
    form: str | None = None
    better: int = 0


@dataclass(frozen=True)
class Cell:
    text: str
    value: float | None = None
    best: bool = False


@dataclass(frozen=True)
class Table:
    """The column whose field is `label` names the lines. The `legend` explains the cells, a sentence each."""

    columns: list[Column]
    lines: list[list[Cell]]
    legend: list[str]


_PSNR, _HELD_OUT = Column("psnr", "PSNR (dB)", ".2f", 1), Column("held_out", "Held-out error", "#.4g", -1)
_DIFFERENCE = Column("difference", "Difference (dB)", "+.2f", 1)
_MEANS = (
    Column("sampled", "Sampled", ".1%"),
    Column("recovered", "Recovered", ".0%", 1),
    _PSNR,
    _HELD_OUT,
    _DIFFERENCE,
    Column("ssim", "SSIM", ".4f", 1),
    Column("nrmse", "NRMSE", "#.3g", -1),
    Column("scale_bias", "Scale bias", "+.1%"),
    Column("phase_error", "Phase error (°)", ".1f", -1),
    Column("support", "Support recovered", ".1%", 1),
    Column("expected_psnr", "Expected PSNR (dB)", ".2f"),
    Column("seconds", "Time (s)", ".2f"),
    Column("iterations", "Iterations", ".0f"),
)
# A bias beyond this is a matter of units, and is shown as a factor.
_LARGEST_BIAS = 0.99


def tables(contents: Contents) -> list[Table]:
    """The summary, and one by input if there are several."""
    several = len({row.input for row in contents.rows}) > 1
    return [_summary(contents), *([_by_input(contents)] if several else [])]


def summary_records(rows: Sequence[Row]) -> list[dict[str, Any]]:
    records = []
    for (setting, method), runs in grouped(rows, lambda row: (row.setting, row.method)).items():
        record = {**dict(setting), "method": method, "runs": len(runs)}
        for column in _MEANS:
            if values := _values(runs, column):
                record |= {column.field: statistics.fmean(values), f"{column.field}_sd": _spread(values)}
        if (found := mean_difference(runs)) is not None:
            record |= {"difference": found.mean, "difference_margin": found.margin}
        records.append(record)
    return records


def _summary(contents: Contents) -> Table:
    rows = contents.rows
    varied = {name: not isinstance(value, str) for row in rows for name, value in row.setting}
    columns = [
        *(Column(name, printable(name.capitalize()), "g" if numeric else None) for name, numeric in varied.items()),
        Column("label", "Method"),
        *([Column("transform", "Transform")] if any(row.transform for row in rows) else []),
        *(column for column in _MEANS if _values(rows, column)),
        Column("status", "Stop reason"),
    ]
    lines: list[list[Cell]] = []
    # The best is marked among the methods of each setting, or among the patterns if nothing else differs.
    ranks_patterns = (
        len({(row.method, row.noise) for row in rows}) == 1 and len({row.ratio for row in rows} - {None}) < 2
    )
    ranks_patterns &= len({row.pattern for row in rows}) > 1
    for rivals in [list(rows)] if ranks_patterns else grouped(rows, lambda row: row.setting).values():
        entries = grouped(rivals, lambda row: (row.setting, row.method)).values()
        cells = [_best_marked(column, [_cell(column, runs, contents) for runs in entries]) for column in columns]
        lines += map(list, zip(*cells, strict=True))
    return Table(columns, lines, _legend(contents))


def _legend(contents: Contents) -> list[str]:
    rows, legend = contents.rows, []
    counts = {"input": len({row.input for row in rows}), "seed": len({row.seed for row in rows} - {None})}
    if repeats := [counted(count, noun) for noun, count in counts.items() if count > 1]:
        legend.append(f"Mean ± standard deviation over {' and '.join(repeats)}.")
    if contents.baseline is not None:
        legend.append(f"Difference: from {contents.baseline}, on the same measurements. Higher is better.")
        found = map(mean_difference, grouped(rows, lambda row: (row.setting, row.method)).values())
        if (widest := max(filter(None, found), key=lambda each: each.count, default=None)) and widest.count > 1:
            units = counted(widest.count, "truth" if widest.unit == "subject" else widest.unit)
            legend.append(f"In brackets, its {CONFIDENCE:.0%} confidence interval (Student's t, over {units}).")
    return legend


def _by_input(contents: Contents) -> Table:
    """The baseline's own score, and the others' differences from it."""
    rows, baseline = contents.rows, contents.baseline or contents.rows[0].method
    methods = {method: _label(runs) for method, runs in grouped(rows, lambda row: row.method).items()}
    others = [method for method in methods if method != baseline]
    own = [column for column in (_PSNR, _HELD_OUT) if _values(rows, column)]
    columns = [
        Column("label", "Input"),
        *(replace(column, heading=f"{methods[baseline]}: {column.heading}") for column in own),
        *(replace(_DIFFERENCE, heading=methods[method]) for method in others),
    ]
    varied, lines = len({row.setting for row in rows}) > 1, []
    for (name, setting), runs in grouped(rows, lambda row: (row.input, row.setting)).items():
        by_method = grouped(runs, lambda row: row.method)
        leads = [_mean(_DIFFERENCE, by_method[method]) for method in others]
        lines.append(
            [
                Cell(printable(f"{name}, {setting_text(setting)}" if varied and setting else name)),
                *(_mean(column, by_method[baseline]) for column in own),
                *(_best_marked(_DIFFERENCE, leads) if any((cell.value or 0) > 0 for cell in leads) else leads),
            ]
        )
    return Table(columns, lines, [f"The score of {baseline} on each input, and the others' decibels above it."])


def _cell(column: Column, runs: list[Row], contents: Contents) -> Cell:
    if column.field == "label":
        return Cell(_label(runs))
    if column.field == "transform":
        return Cell(printable(", ".join(dict.fromkeys(row.transform for row in runs if row.transform))))
    if column.field == "status":
        reasons = Counter(map(_reason, runs))
        return Cell(printable(", ".join(f"{text} ({n})" if len(reasons) > 1 else text for text, n in reasons.items())))
    if column not in _MEANS:
        value = dict(runs[0].setting).get(column.field, "")
        return Cell(f"{value:g}", value) if column.form and value != "" else Cell(printable(value))
    if column is _DIFFERENCE:
        return Cell("0", 0.0) if runs[0].method == contents.baseline else _difference(runs)
    cell = _mean(column, runs)
    if column.field == "scale_bias" and abs(cell.value or 0) > _LARGEST_BIAS:
        return replace(cell, text=f"×{1 + (cell.value or 0):.3g}")
    if column.better and column.field != "recovered" and (spread := _spread(_values(runs, column))) is not None:
        return replace(cell, text=f"{cell.text} ± {spread:{'.1g' if 'g' in str(column.form) else column.form}}")
    return cell


def _label(runs: list[Row]) -> str:
    return printable(max((row.label for row in runs), key=len))


def _reason(row: Row) -> str:
    return f"{row.status}: {row.error}" if row.error else row.status + " with a warning" * bool(row.warnings)


def _difference(runs: list[Row]) -> Cell:
    found = mean_difference(runs)
    if found is None:
        return Cell("")
    if found.margin is None:
        return Cell(f"{found.mean:+.2f}", found.mean)
    return Cell(f"{found.mean:+.2f} [{found.mean - found.margin:+.2f}, {found.mean + found.margin:+.2f}]", found.mean)


def _mean(column: Column, runs: Sequence[Row]) -> Cell:
    values = _values(runs, column)
    return Cell(f"{statistics.fmean(values):{column.form}}", statistics.fmean(values)) if values else Cell("")


def _values(rows: Sequence[Row], column: Column) -> list[float]:
    return [value for row in rows if (value := getattr(row, column.field)) is not None]


def _spread(values: list[float]) -> float | None:
    return statistics.stdev(map(float, values)) if len(values) > 1 and all(map(math.isfinite, values)) else None


def _best_marked(column: Column, cells: list[Cell]) -> list[Cell]:
    scores = [column.better * cell.value for cell in cells if cell.value is not None]
    if not column.better or len(scores) < 2:
        return cells
    best = f"{column.better * max(scores):{column.form}}"
    return [replace(cell, best=cell.text.split(" ")[0] == best) for cell in cells]
