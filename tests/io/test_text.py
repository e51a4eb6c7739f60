"""Masks, trajectories and measurements as text, as spreadsheets and Windows save them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cs_imaging as cs

# The separator, the decimal mark, the end of a line, the encoding, and what comes before the numbers.
DIALECTS = {
    "plain": (",", ".", "\n", "utf-8", ""),
    "spaces": ("  ", ".", "\n", "ascii", ""),
    "Excel in German": (";", ",", "\r\n", "cp1252", "Messung März\r\n\r\n"),
    "Excel's UTF-8": (",", ".", "\r\n", "utf-8-sig", ""),
    "Excel's Unicode text": ("\t", ",", "\r\n", "utf-16", ""),
    "with a hint": (";", ".", "\r\n", "utf-8", "sep=;\r\n"),
    "with a comment": ("\t", ".", "\r", "utf-8", "# made on 2024-02-06\r"),
}
dialects = pytest.mark.parametrize("dialect", DIALECTS.values(), ids=DIALECTS)


def written(path, table, dialect, header=None):
    separator, mark, end, encoding, title = dialect
    rows = [[f"{value:.9g}".replace(".", mark) for value in row] for row in table]
    lines = (separator.join(row) for row in ([header] if header else []) + rows)
    path.write_bytes((title + end.join(lines) + end).encode(encoding))
    return path


@dialects
def test_a_mask(dialect, phantom, tmp_path):
    scan = cs.io.from_array(phantom.full, mask=written(tmp_path / "mask.csv", phantom.mask.astype(int), dialect))
    assert_array_equal(scan.slabs[0].mask[0], phantom.mask)


@dialects
@pytest.mark.parametrize("header", [None, ["kx", "ky"]])
def test_a_trajectory(dialect, header, rng, draw, tmp_path):
    points = rng.random((60, 2)) - 0.5
    scan = cs.io.from_array(draw(60), trajectory=written(tmp_path / "k.txt", points, dialect, header), matrix=8)
    assert_allclose(scan.slabs[0].trajectory[0], points, atol=1e-8)


@dialects
def test_a_named_column_of_readings(dialect, rng, tmp_path):
    table = np.column_stack([np.arange(20) / 8, 1000 * rng.random(20)])
    path = written(tmp_path / "readings.csv", table, dialect, ["time", "volts"])
    assert_allclose(cs.load(path, sensing=rng.random((20, 4, 4)), variable="volts").values[0], table[:, 1], rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a;b\nn/a;2\n3;4\n5;6\n7;8\n", "line 2"),
        ("1.5\n2.5\nn/a\n4.5\n", "line 3"),
        ("a;b\n1;2\n3\n5;6\n7;8\n", "line 3"),
    ],
)
def test_a_line_that_does_not_fit_is_named(text, words, rng, tmp_path):
    (tmp_path / "readings.csv").write_text(text)
    with pytest.raises(cs.InputError, match=words):
        cs.load(tmp_path / "readings.csv", sensing=rng.random((4, 2, 2)))
