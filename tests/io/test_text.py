"""Masks, trajectories and measurements as text, as spreadsheets and Windows save them."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cs_imaging as cs
from cs_imaging.io import formats
from cs_imaging.io.references import choose
from cs_imaging.io.text import BYTES_PER_BYTE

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


def table(folder, text, name=None, role="measurements", encoding="utf-8"):
    (path := folder / "table.csv").write_bytes(text.encode(encoding))
    return choose(formats.read(path, {})[1], path, name, role).read()


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("n;V\n1;1.103,5\n2;985\n3;-2,5\n", [1103.5, 985, -2.5]),
        ("n;V\n1;1.103.000\n2;1.103\n3;985\n", [1103000, 1103, 985]),
        ("n;V\n1;1,125\n2;2,250\n3;7,375\n", [1.125, 2.25, 7.375]),
        ('V\n"1,103.5"\n"2,000"\n7\n', [1103.5, 2000, 7]),
        ("V\n1\xa0103,05\n−2,5\n3,5\n", [1103.05, -2.5, 3.5]),
        ("1,5 2,5\n3,5 -1\n", [[1.5, 2.5], [3.5, -1]]),
        ("1,50\n2,70\n3,20\n", [50, 70, 20]),
        ("  1.5D+01\n  2.5D-01\n", [15, 0.25]),
        (" (1.5+2j)\n (3+-4j)\n (5e-1-1e+1j)\n", [1.5 + 2j, 3 - 4j, 0.5 - 10j]),
        ("1.5 + 2.0i\n3.0 - 4.0i\n", [1.5 + 2j, 3 - 4j]),
        ("TRUE,FALSE\nFALSE,FALSE\n", [[1, 0], [0, 0]]),
        (",0\n0,1.5\n1,2.5\n2,0.5\n", [1.5, 2.5, 0.5]),
        ("0\n1.5\n2.5\n", [1.5, 2.5]),
        ("0\n15\n25\n", [0, 15, 25]),
        ("Run of 2024,,\n,,\nExposure,10,\nV,Time,Remark\nmV,s,\n7,0,\n\n5,2,lamp on\n,,\nEnd,,\n", [7, 5]),
        ('when,"lamp\nvoltage"\n01.02.2024 12:00,7.5\n01.02.2024 12:01,5\n', [7.5, 5]),
        ("# V (mV) t (s)\n7 0.5\n5 0.7\n", [7, 5]),
        ("time,0,0.5,1\nvolts,7,5,6\n", [7, 5, 6]),
        ("file,V\n001.png,7\nfile,V\n002.png,5\n", [7, 5]),
        ("signal_imag,signal_real\n1,2\n3,4.5\n", [2 + 1j, 4.5 + 3j]),
        ("imag,real\n1,2\n3,4.5\n", [2 + 1j, 4.5 + 3j]),
        ("Re,1,2,3\nIm,4,5,6\n", [1 + 4j, 2 + 5j, 3 + 6j]),
        ("phase,magnitude\n0.5,2\n-1,3\n", [2 * np.exp(0.5j), 3 * np.exp(-1j)]),
        ("Magnitude (dB);Phase (°)\n20;90\n0;180\n", [10j, -1]),
        ("B,G,R\n1,2,3\n6,5,4\n", [[3, 2, 1], [4, 5, 6]]),
    ],
)
def test_each_spelling_gives_the_right_values(text, values, tmp_path):
    assert_allclose(table(tmp_path, text), values, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "kx,ky\n0.1,0.2\n0.3,0.4\n0.5,0\n",
        "w,K_y (1/m),t,k_x (1/m)\n1,0.2,0,0.1\n1,0.4,5,0.3\n1,0,9,0.5\n",
        "ky;0,2;0,4;0\nkx;0,1;0,3;0,5\n",
        "sample,0,1,2\nky,0.2,0.4,0\nkx,0.1,0.3,0.5\n",
    ],
)
def test_coordinates_are_taken_by_their_names(text, tmp_path):
    assert_allclose(table(tmp_path, text, role="trajectory"), [[0.1, 0.2], [0.3, 0.4], [0.5, 0]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_name_with_accents(encoding, tmp_path):
    text = "Zählrate (1/s);Dunkel\r\n1,5;0\r\n2,5;1\r\n"
    assert_array_equal(table(tmp_path, text, "zählrate", encoding=encoding), [1.5, 2.5])


def test_a_windows_code_page_keeps_its_thousands_and_degrees(tmp_path):
    assert_allclose(table(tmp_path, "Betrag;Phase (°)\n1\xa0000,5;3\n", encoding="cp1252"), 1000.5 * 1j ** (3 / 90))


CLOCK = [f"{at / 100:.2f}" for at in range(20)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("n;V\n1;1.103\n2;985\n3;1.250\n", "decimals or thousands"),
        ("1.103\n985\n1.250\n", "decimals or thousands"),
        ("n\tV\n1\t1,103\n2\t2,985\n", "decimals or thousands"),
        ("1;1.5\n2;2,5\n", "both decimal points and decimal commas"),
        ("7,5\n1,5\n2,7\n3,2\n", "one number or two"),
        ("12,5\n17,25\n11,75\n", "one number or two"),
        ("time,volts\n" + "".join(f"{time},3.5 mV\n" for time in CLOCK), "3.5 mV"),
        ("time,volts\n0.1,\n0.2,\n", "only numbers .* are times"),
        ("a,b\n" + "".join(f"{time},\n" for time in CLOCK), "only numbers .* are times"),
        ("(1.5,2.5)\n(3.5,4.5)\n", "bracket"),
        ("[[1.5, 2.5, 1],\n [3.5, 4.5, 2]]\n", "bracket"),
        ("1.5\n(2.5)\n3.5\n4.5\n5.5\n", "line 2"),
        ("a,b\n,2.5\n3,4.5\n5,6.5\n", "line 2"),
        ("a,b\n1,2.5\n3,4.5\n,6.5\n", "line 4"),
        ("kx,ky\n", "no numbers"),
        ("1;2\n3;4\n5;#DIV/0!\n", "line 3"),
        ("magnitude,phase\n1.5,90\n2.5,-45\n", r"phase \(deg\)"),
        ("a,b\n1.5,2\n7,3\n2,4\n", "--variable"),
    ],
)
def test_what_is_in_doubt_gets_a_message(text, words, tmp_path):
    with pytest.raises(cs.InputError, match=words):
        table(tmp_path, text)


@pytest.mark.parametrize("rows", ["1.5\n0.5\n", "0,1,1,0\n", "10\n", "10;11\n"])
def test_reading_takes_no_more_memory_than_is_checked_for(rows, tmp_path):
    table(tmp_path, rows * 3, role="mask")
    tracemalloc.start()
    try:
        table(tmp_path, rows * 10_000, role="mask")
        assert tracemalloc.get_traced_memory()[1] < BYTES_PER_BYTE * len(rows) * 10_000
    finally:
        tracemalloc.stop()
