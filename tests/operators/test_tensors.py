"""Operators on PyTorch tensors, against themselves on NumPy arrays and against finite differences."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging import InputError
from cs_imaging import operators as op
from cs_imaging._arrays import inner, norm
from cs_imaging.operators.layout import Layout

torch = pytest.importorskip("torch")

RNG = np.random.default_rng(0)
GRID = (6, 8)
MASK, MAPS = RNG.random(GRID) < 0.5, np.exp(1j * RNG.random((3, *GRID)))
FOURIER, SERIES = op.PartialFourier(MASK), op.PartialFourier(RNG.random((4, *GRID)) < 0.5, (1, 2))
NUFFT = op.NonuniformFourier(RNG.random((20, 2)) - 0.5, GRID)


class Reversed(op.Diagonal):
    """A user's operator, which only NumPy can run."""

    def forward(self, x):
        return super().forward(x)[::-1]

    def adjoint(self, y):
        return super().adjoint(y[::-1])


ON_DEVICE = {
    "fourier": FOURIER,
    "lines": op.PartialFourier(np.broadcast_to(MASK[0], GRID)),
    "full": op.PartialFourier(np.ones(GRID)),
    "mask": op.Mask(MASK),
    "diagonal": op.Diagonal(MAPS[0]),
    "identity": op.Identity(GRID),
    "grouping": op.ChannelGrouping((3, 4, 2)),
    "layout": Layout((4, 3, 2), "y,x,time"),
    "coils": op.Sensitivities(MAPS),
    "sense": op.Sense(FOURIER, MAPS),
    "real maps": op.Sense(FOURIER, MAPS.real),
    "sets": op.Sense(SERIES, np.stack([MAPS, MAPS[::-1]]), sets=True),
    "subspace": op.Subspace(RNG.random((4, 2)), GRID),
    "sense of a subspace": op.Sense(SERIES, MAPS) @ op.Subspace(RNG.random((4, 2)) + 1j, GRID),
    "product": 2j * FOURIER @ op.Diagonal(MAPS[0].real).H,
    "stack": op.Stack([op.Mask(MASK), FOURIER, op.Identity(GRID)]),
    "per channel": op.PerChannel([FOURIER, op.Mask(MASK)]),
    "off-resonance": op.OffResonance(FOURIER, 100 * RNG.random(GRID), 0.01 * RNG.random(MASK.sum())),
}
THROUGH_NUMPY = {
    "blocks": op.Blocks(RNG.random((2, 4)), GRID, 2),
    "aperture": op.CodedAperture(RNG.random((2, *GRID))),
    "convolution": op.Convolution(RNG.random((3, 3)), GRID),
    "differences": op.FiniteDifferences(GRID),
    "gaussian": op.Gaussian(9, GRID),
    "matrix": op.Matrix(RNG.random((5, 6)) + 1j),
    "nonuniform": NUFFT,
    "sense of a nufft": op.Sense(NUFFT, MAPS),
    "cosine": op.PartialCosine(MASK),
    "hadamard": op.PartialHadamard(MASK),
    "patches": op.Patches(RNG.random((16, 16))),
    "wavelet": FOURIER @ op.Wavelet(GRID, "haar", 1).H,
    "undecimated": op.UndecimatedWavelet(GRID, "db2", 1),
    "a user's": Reversed(MAPS[0]),
}
OPERATORS = ON_DEVICE | THROUGH_NUMPY


def methods(A):
    return (A, A.in_shape), (A.H, A.out_shape), (A.normal, A.in_shape), (lambda x: A @ x, (A.shape[1],))


@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
@pytest.mark.parametrize("name", OPERATORS)
def test_a_tensor_gives_what_an_array_gives(name, dtype, draw):
    for method, shape in methods(OPERATORS[name]):
        x = draw(shape, dtype)
        tensor = torch.tensor(x)
        result, expected = method(tensor), method(x)
        assert_allclose(result.numpy(force=True), expected, atol=1e-5 * np.abs(expected).max(), strict=True)
        result.zero_()
        assert np.array_equal(tensor, x)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", OPERATORS)
def test_gradients_are_those_of_finite_differences(name, dtype, draw):
    for method, shape in methods(OPERATORS[name])[:3]:
        assert torch.autograd.gradcheck(method, torch.tensor(draw(shape, dtype), requires_grad=True), fast_mode=True)


def test_second_derivatives_pass_through_numpy(draw):
    assert torch.autograd.gradgradcheck(NUFFT, torch.tensor(draw(GRID), requires_grad=True), fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("name", ON_DEVICE)
def test_no_value_leaves_the_device_and_constants_go_there_once(name, dtype, monkeypatch):
    """A tensor on the device `meta` has no values, so any copy to NumPy fails."""
    calls = [(method, torch.empty(shape, dtype=dtype, device="meta")) for method, shape in methods(ON_DEVICE[name])]
    assert all(method(x).is_meta for method, x in calls)
    monkeypatch.delattr("cs_imaging._arrays.on_device_of")
    assert all(method(x).is_meta for method, x in calls)


def test_an_operator_made_of_tensors_serves_in_training_after_validation(draw):
    A, x = op.Sense(op.PartialFourier(torch.tensor(MASK)), torch.tensor(MAPS).conj()), draw(GRID, np.complex64)
    with torch.inference_mode():
        A.normal(A.H(A(torch.tensor(x))))
    tensor = torch.tensor(x, requires_grad=True)
    (A(tensor).abs().square().sum() + torch.vdot(tensor.ravel(), A.normal(tensor).ravel()).real).backward()
    assert_allclose(tensor.grad, 4 * op.Sense(FOURIER, MAPS.conj()).normal(x), atol=1e-4)


def test_maps_that_require_a_gradient_are_refused():
    with pytest.raises(InputError, match="detach"):
        op.Sense(FOURIER, torch.tensor(MAPS, requires_grad=True))


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_reductions_hold_at_any_scale(scale, draw):
    a, b = scale * draw(GRID, np.complex64), scale * draw(GRID, np.float32)
    assert_allclose(inner(torch.tensor(a), torch.tensor(b)), np.vdot(a.astype(complex), b).real, rtol=1e-5)
    assert_allclose(norm(torch.tensor(a)), np.linalg.norm(a.astype(complex)), rtol=1e-5)


def test_arrays_never_import_pytorch():
    code = "import sys, cs_imaging.operators as op; op.Sensitivities([[1]])([2]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
