"""The paired difference from a baseline, and its confidence interval."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cs_imaging.report.contents import Row, grouped

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Difference:
    """A mean over `count` independent `unit`s, in decibels. One alone has no `margin` of confidence."""

    mean: float
    margin: float | None
    count: int
    unit: str


def with_differences(rows: Sequence[Row], baseline: str) -> list[Row]:
    """Each row with its lead over the baseline's row of the same measurements."""
    levels = {row.trial: _decibels(row) for row in rows if row.method == baseline}
    leads = (_decibels(row) - levels[row.trial] for row in rows)
    return [
        replace(row, difference=lead if math.isfinite(lead) else None) for row, lead in zip(rows, leads, strict=True)
    ]


def mean_difference(runs: Sequence[Row]) -> Difference | None:
    """By Student's t. Runs that share a truth or an input are averaged first, since they are not independent."""
    from scipy.special import stdtrit

    pairs = [row for row in runs if row.difference is not None]
    if not pairs:
        return None
    unit = next((name for name in ("subject", "input") if len({getattr(row, name) for row in runs}) > 1), "seed")
    means = [
        statistics.fmean(row["difference"] for row in alike)
        for alike in grouped(pairs, lambda row: getattr(row, unit)).values()
    ]
    count, margin = len(means), None
    if count > 1:
        margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(means) / math.sqrt(count)
    return Difference(statistics.fmean(means), margin, count, unit)


def _decibels(row: Row) -> float:
    if row.psnr is not None:
        return row.psnr
    return -20 * math.log10(row.held_out) if row.held_out else math.nan
