"""What `compare` returns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cs_imaging import report
from cs_imaging.errors import InputError
from cs_imaging.io.atomic import PathLike
from cs_imaging.report import Contents, Row, page, plots, summary, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Contents):
    """The rows of a comparison. It prints as a table, and shows its pictures in a notebook.

    `table[0]` is the first row, and `table["group-lasso"]` the row of that method, if it has only one.
    """

    def save(self, path: PathLike) -> None:
        """Write the report (`.html`) or a table (`.csv`, `.json`, `.md`, `.tex`), whole or not at all."""
        report.save(path, self)

    def summary(self) -> list[dict[str, Any]]:
        """For each setting and method, the means over inputs and seeds, such as `psnr`, and spreads, such as `psnr_sd`.

        The 95% confidence interval of `difference` reaches `difference_margin` to either side of it.
        """
        return summary.summary_records(self.rows)

    def plot(self) -> Figure:
        """The phase transition of a generator's trials, or the PSNR over a sweep. Of several plots, the first."""
        if not (figures := plots.sweeps(self.rows)):
            raise InputError("there is no score to plot against anything. Give a truth and several ratios, or vary.")
        return figures[0]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, key: int | str) -> Row:
        if not isinstance(key, str):
            return self.rows[key]
        rows = [row for row in self.rows if row.method == key]
        if len(rows) != 1:
            raise KeyError(f"{key} has {len(rows)} rows, not one. Choose among the table's rows yourself.")
        return rows[0]

    def __repr__(self) -> str:
        return tables.as_text(self)

    def _repr_html_(self) -> str:
        return page.as_notebook_html(self)
