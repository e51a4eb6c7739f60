"""What `compare` returns."""

from collections.abc import Iterator

from cs_imaging import report
from cs_imaging.io.atomic import PathLike
from cs_imaging.report import Contents, Row, page, tables


class Comparison(Contents):
    """The rows of a comparison. It prints as a table, and shows its pictures in a notebook.

    `table[0]` is the first row, and `table["group-lasso"]` the row of that method, if it has only one.
    """

    def save(self, path: PathLike) -> None:
        """Write the report (`.html`) or a table (`.csv`, `.json`, `.md`, `.tex`), whole or not at all."""
        report.save(path, self)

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
