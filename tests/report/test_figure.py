import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import cs_imaging as cs


@pytest.mark.parametrize(("suffix", "signature"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_each_format(suffix, signature, command, root, tmp_path):
    command("compare", root / "data" / "picture.png", "--methods", "zero-filled", "-o", f"figure.{suffix}")
    assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(signature)


def test_the_inset_enlarges_the_place_of_the_error(tmp_path):
    """A red mark of 4×4 pixels in 80×80 is 20 pixels wide in a panel of 400, and 2.5 times that in the inset."""
    truth = np.full((80, 80, 3), 0.5)
    marked = truth.copy()
    marked[10:14, 60:64] = 1, 0, 0
    cs.compare(truth, [], results={r"$\no formula$": marked}).save(tmp_path / "figure.png")
    pixels = np.asarray(Image.open(tmp_path / "figure.png").convert("RGB"))
    labels, count = ndimage.label((pixels == (255, 0, 0)).all(2))
    assert count == 2
    small, large = sorted(np.bincount(labels.ravel())[1:])
    assert np.sqrt(large / small) == pytest.approx(2.5, rel=0.15)


def test_a_vector_has_no_picture(draw, tmp_path):
    table = cs.compare(cs.Problem(draw((5, 9)), draw(5)), "zero-filled", truth=draw(9))
    with pytest.raises(cs.InputError, match="html"):
        table.save(tmp_path / "figure.pdf")
    assert not list(tmp_path.iterdir())
