"""What `compare` returns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cs_imaging.comparison.contest import label_for
from cs_imaging.errors import InputError, unknown_name
from cs_imaging.io.atomic import PathLike, require_writable, writing
from cs_imaging.io.saving import require_inputs_spared
from cs_imaging.report import figure, page, plots, summary, tables
from cs_imaging.report.contents import Contents, Row, grouped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT_FORMATS = {".html": page.as_html, **tables.FORMATS}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Contents):
    """The rows of a comparison. It prints as a table, and shows its pictures in a notebook.

    `table[0]` is the first row, and `table["group-lasso"]` the row of that method, if it has only one.

    Attributes:
        files: Those that were read. `save` replaces none of them.
    """

    files: tuple[PathLike, ...] = ()

    def save(self, path: PathLike) -> None:
        """Write the report (`.html`), a table (`.csv`, `.json`, `.md`, `.tex`) or a figure (`.png`, `.pdf`, `.svg`)."""
        check_output(path, self.files)
        suffix = Path(path).suffix.lower()
        is_figure = suffix in figure.SUFFIXES
        with writing(path) as file:
            file.write(figure.as_figure(self, suffix) if is_figure else _TEXT_FORMATS[suffix](self).encode())

    def summary(self) -> list[dict[str, Any]]:
        """For each setting and method, the means over inputs and seeds, such as `psnr`, and spreads, such as `psnr_sd`.

        The 95% confidence interval of `difference` reaches `difference_margin` to either side of it.
        """
        return [
            {**dict(setting), "method": method, "runs": len(runs), **summary.means(runs)}
            for (setting, method), runs in grouped(self.rows, lambda row: (row.setting, row.method)).items()
        ]

    def plot(self) -> "Figure":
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
        label = label_for(key, (row.method for row in self.rows))
        rows = [row for row in self.rows if row.method == label]
        rows = rows or [row for row in self.rows if f"{row.method}@{row.transform}" == key]
        if len(rows) != 1:
            raise KeyError(f"{key} has {len(rows)} rows, not one. Choose among the table's rows yourself.")
        return rows[0]

    def __repr__(self) -> str:
        return tables.as_text(self)

    def _repr_html_(self) -> str:
        return page.as_notebook_html(self)


def check_output(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse a report that could not be written, or that would replace an input."""
    path, suffixes = Path(path), (*_TEXT_FORMATS, *figure.SUFFIXES)
    if path.suffix.lower() not in suffixes:
        raise unknown_name("report suffix", path.suffix, suffixes)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    require_inputs_spared([path], inputs)
    require_writable(path)
