"""Off-resonance against the direct sum."""

import numpy as np
import pytest

from cs_imaging import InputError
from cs_imaging import operators as op

RNG = np.random.default_rng(0)
GRID = (10, 12)
FIELD = RNG.uniform(-120, 120, GRID)
MAPS = (np.exp(2j * np.pi * RNG.random((3, *GRID))) / np.sqrt(3)).astype(np.complex64)
SPOKES = op.NonuniformFourier(RNG.random((3, 40, 2)) - 0.5, GRID, RNG.random((3, 40)))
EPI = op.PartialFourier(np.broadcast_to(np.arange(10)[:, None] % 3 > 0, GRID))
ENCODINGS = {
    "nonuniform": SPOKES,
    "epi": EPI,
    "contrasts": op.PerChannel([op.NonuniformFourier(RNG.random((n, 2)) - 0.5, GRID) for n in (50, 60)]),
    "coils": op.Sense(SPOKES, MAPS),
    "sets": op.Sense(op.PerChannel(EPI, 2), np.stack([MAPS, MAPS[::-1]]), sets=True),
    "product": op.PerChannel(SPOKES, 3) @ op.Sensitivities(MAPS),
}


def direct_sum(encoding, field, times):
    matrix = np.column_stack([encoding.matvec(unit) for unit in np.eye(encoding.shape[1])])
    cycles = np.outer(np.broadcast_to(times, encoding.out_shape), np.broadcast_to(field, encoding.in_shape))
    return matrix * np.exp(-2j * np.pi * cycles)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("name", [*ENCODINGS, "coils outside"])
def test_it_is_the_direct_sum(name, dtype, draw, distance):
    encoding = ENCODINGS[name.removesuffix(" outside")]
    times = np.linspace(0.002, 0.017, encoding.out_shape[-1])
    A = (
        op.OffResonance(encoding, FIELD, times)
        if name in ENCODINGS
        else op.Sense(op.OffResonance(SPOKES, FIELD, times), MAPS)
    )
    matrix, x, y = direct_sum(encoding, FIELD, times), draw(A.in_shape, dtype), draw(A.out_shape, dtype)
    assert distance(A(x).ravel(), matrix @ x.ravel()) < 1e-3
    assert distance(A.H(y).ravel(), matrix.conj().T @ y.ravel()) < 1e-3
    assert distance(A.normal(x).ravel(), matrix.conj().T @ matrix @ x.ravel()) < 1e-3
    assert A(x).dtype == A.H(y).dtype == A.normal(x).dtype == dtype
    assert A.norm() > 0.999 * np.linalg.norm(matrix, 2)
    assert A.detector_count == encoding.detector_count
    assert np.array_equal(A.sample_weights, encoding.sample_weights)
    assert op.dot_test(A, dtype)


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-7])
@pytest.mark.parametrize("bandwidth", [0, 10, 240, 3000])
def test_the_tolerance_holds_in_each_pixel_and_sample(tolerance, bandwidth, rng):
    field, times = 400 + bandwidth * rng.random(150), 0.03 + 0.015 * rng.random(200)
    A = op.OffResonance(op.Matrix(np.ones((200, 150))), field, times, tolerance=tolerance)
    fitted = np.column_stack([A(unit) for unit in np.eye(150)])
    assert np.abs(fitted - np.exp(-2j * np.pi * np.outer(times, field))).max() < 1.1 * tolerance
    assert A.segments <= 1.15 * bandwidth * 0.015 + 2 - 2 * np.log10(tolerance)


def test_one_wild_pixel_takes_few_more_segments():
    wild, times = FIELD.copy(), np.linspace(0, 0.015, 40)
    wild[0, 0] = 5000
    assert op.OffResonance(SPOKES, wild, times).segments <= op.OffResonance(SPOKES, FIELD, times).segments + 2


def test_the_normal_operator_takes_no_nufft_in_single_precision(draw, monkeypatch):
    times, x = np.linspace(0, 0.015, 40), draw(GRID, np.complex64)
    inside = op.OffResonance(ENCODINGS["coils"], FIELD, times)
    for A in inside, op.OffResonance(SPOKES, FIELD, times), op.Sense(op.OffResonance(SPOKES, FIELD, times), MAPS):
        A.normal(x)
        with monkeypatch.context() as patch:
            patch.delattr(op.NonuniformFourier, "_plan")
            A.normal(x)


def test_only_a_uniform_field_keeps_the_rows_orthonormal():
    times = np.linspace(0, 0.03, EPI.shape[0])
    assert op.OffResonance(EPI, np.full(GRID, 50), times).is_coisometry
    assert not op.OffResonance(EPI, FIELD, times).is_coisometry


@pytest.mark.parametrize(
    ("field", "times", "message"),
    [
        (FIELD.T, 0, "field map must fit"),
        (FIELD, np.zeros(7), "times must fit"),
        (FIELD + 0j, 0, "must be real"),
        (FIELD * np.nan, 0, "NaN"),
        (FIELD, np.linspace(0, 15, 40), "in seconds"),
    ],
)
def test_bad_input_is_refused(field, times, message):
    with pytest.raises(InputError, match=message):
        op.OffResonance(SPOKES, field, times)
