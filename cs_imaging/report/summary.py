"""The tables that people read: each method's means at each setting, and its score on each of several inputs."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cs_imaging._text import counted, printable
from cs_imaging.report.contents import Contents, Row, grouped, setting_text

_CONFIDENCE = 0.95
# A bias beyond this is a matter of units, and is shown as a factor.
_LARGEST_BIAS = 0.99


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
_SCORES = (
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


def tables(contents: Contents) -> list[Table]:
    """The summary, and one by input if there are several."""
    several = len({row.input for row in contents.rows}) > 1
    return [_summary(contents), *([_by_input(contents)] if several else [])]


def means(runs: Sequence[Row]) -> dict[str, Any]:
    """Each score's mean, its standard deviation as SCORE_sd, and the margin of confidence of the paired difference."""
    from scipy.special import stdtrit

    found: dict[str, Any] = {}
    for name in (column.field for column in _SCORES):
        if values := [float(value) for row in runs if (value := getattr(row, name)) is not None]:
            spread = statistics.stdev(values) if len(values) > 1 and all(map(math.isfinite, values)) else None
            found |= {name: statistics.fmean(values), f"{name}_sd": spread}
    if leads := _independent_differences(runs)[0]:
        student = float(stdtrit(len(leads) - 1, (1 + _CONFIDENCE) / 2))
        margin = student * statistics.stdev(leads) / math.sqrt(len(leads)) if len(leads) > 1 else None
        found |= {"difference": statistics.fmean(leads), "difference_margin": margin}
    return found


def _independent_differences(runs: Sequence[Row]) -> tuple[list[float], str]:
    """Runs that share a truth or an input are not independent, so they are averaged. The word names what is left."""
    unit = next((name for name in ("subject", "input") if len({getattr(row, name) for row in runs}) > 1), "seed")
    alike = grouped((row for row in runs if row.difference is not None), lambda row: getattr(row, unit))
    leads = [statistics.fmean(row["difference"] for row in own) for own in alike.values()]
    return leads, "truth" if unit == "subject" else unit


def _summary(contents: Contents) -> Table:
    rows = contents.rows
    varied = {name: not isinstance(value, str) for row in rows for name, value in row.setting}
    columns = [
        *(Column(name, printable(name.capitalize()), "g" if numeric else None) for name, numeric in varied.items()),
        Column("label", "Method"),
        *([Column("transform", "Transform")] if any(row.transform for row in rows) else []),
        *(column for column in _SCORES if any(getattr(row, column.field) is not None for row in rows)),
        Column("status", "Stop reason"),
    ]
    # The best is marked among the methods of each setting, or among the patterns if nothing else differs.
    only_patterns_differ = (
        len({(row.method, row.noise) for row in rows}) == 1
        and len({row.ratio for row in rows} - {None}) < 2
        and len({row.pattern for row in rows}) > 1
    )
    lines: list[list[Cell]] = []
    for rivals in grouped(rows, lambda row: only_patterns_differ or row.setting).values():
        entries = [_entry(runs) for runs in grouped(rivals, lambda row: (row.setting, row.method)).values()]
        cells = [_best_marked(column, [_cell(column, entry) for entry in entries]) for column in columns]
        lines += map(list, zip(*cells, strict=True))
    return Table(columns, lines, _legend(contents))


def _entry(runs: list[Row]) -> dict[str, Any]:
    """The values of a line of the summary, by their columns' fields."""
    reasons = Counter(
        f"{row.status}: {row.error}" if row.error else row.status + " with a warning" * bool(row.warnings)
        for row in runs
    )
    words = {
        "label": _label(runs),
        "transform": ", ".join(dict.fromkeys(row.transform for row in runs if row.transform)),
        "status": ", ".join(f"{text} ({count})" if len(reasons) > 1 else text for text, count in reasons.items()),
    }
    return words | means(runs) | dict(runs[0].setting)


def _legend(contents: Contents) -> list[str]:
    rows, legend = contents.rows, []
    counts = {"input": len({row.input for row in rows}), "seed": len({row.seed for row in rows} - {None})}
    if repeats := [counted(count, noun) for noun, count in counts.items() if count > 1]:
        legend.append(f"Mean ± standard deviation over {' and '.join(repeats)}.")
    if contents.baseline is not None:
        legend.append(f"Difference: from {contents.baseline}, on the same measurements. Higher is better.")
        leads, unit = _independent_differences(rows)
        if len(leads) > 1:
            units = counted(len(leads), unit)
            legend.append(f"In brackets, its {_CONFIDENCE:.0%} confidence interval (Student's t, over {units}).")
    return legend


def _by_input(contents: Contents) -> Table:
    """The baseline's own score, and the others' differences from it."""
    rows, baseline = contents.rows, contents.baseline or contents.rows[0].method
    methods = {method: _label(runs) for method, runs in grouped(rows, lambda row: row.method).items()}
    others = [method for method in methods if method != baseline]
    own = [column for column in (_PSNR, _HELD_OUT) if column.field in means(rows)]
    columns = [
        Column("label", "Input"),
        *(replace(column, heading=f"{methods[baseline]}: {column.heading}") for column in own),
        *(replace(_DIFFERENCE, heading=methods[method]) for method in others),
    ]
    varied, lines = len({row.setting for row in rows}) > 1, []
    for (name, setting), runs in grouped(rows, lambda row: (row.input, row.setting)).items():
        found = {method: means(alike) for method, alike in grouped(runs, lambda row: row.method).items()}
        leads = [_plain_cell(_DIFFERENCE, found[method]) for method in others]
        if any((cell.value or 0) > 0 for cell in leads):
            leads = _best_marked(_DIFFERENCE, leads)
        label = Cell(printable(f"{name}, {setting_text(setting)}" if varied and setting else name))
        lines.append([label, *(_plain_cell(column, found[baseline]) for column in own), *leads])
    return Table(columns, lines, [f"The score of {baseline} on each input, and the others' decibels above it."])


def _plain_cell(column: Column, entry: dict[str, Any]) -> Cell:
    value = entry.get(column.field, "")
    return Cell(printable(value)) if isinstance(value, str) else Cell(f"{value:{column.form}}", value)


def _cell(column: Column, entry: dict[str, Any]) -> Cell:
    """With its confidence interval or its standard deviation, if it has one."""
    cell, spread = _plain_cell(column, entry), entry.get(f"{column.field}_sd")
    if (mean := cell.value) is None:
        return cell
    if column is _DIFFERENCE:
        margin = entry["difference_margin"]
        if mean == 0 and not margin:  # the baseline
            return Cell("0", mean)
        return cell if margin is None else Cell(f"{cell.text} [{mean - margin:+.2f}, {mean + margin:+.2f}]", mean)
    if column.field == "scale_bias" and abs(mean) > _LARGEST_BIAS:
        return Cell(f"×{1 + mean:.3g}", mean)
    if column.better and column.field != "recovered" and spread is not None:
        return Cell(f"{cell.text} ± {spread:{'.1g' if 'g' in str(column.form) else column.form}}", mean)
    return cell


def _label(runs: list[Row]) -> str:
    return printable(max((row.label for row in runs), key=len))


def _best_marked(column: Column, cells: list[Cell]) -> list[Cell]:
    scores = [column.better * cell.value for cell in cells if cell.value is not None]
    if not column.better or len(scores) < 2:
        return cells
    best = f"{column.better * max(scores):{column.form}}"
    return [replace(cell, best=cell.text.split(" ")[0] == best) for cell in cells]
