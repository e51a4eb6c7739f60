"""The default method on a PyTorch device, against its compiled kernels."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import cs_imaging as cs
from cs_imaging import operators, penalties
from cs_imaging.regularisers import Penalised
from cs_imaging.solvers import PlugAndPlay

QUICK = {"method": "patch-groups", "iterations": 3, "patch_iterations": 3, "members": 16, "threads": 1}


@pytest.fixture(scope="module")
def full(phantom, scoring):
    return scoring.centre(phantom.full[None], 32)


@pytest.fixture(scope="module")
def kspace(full, scoring):
    return scoring.undersample(full, "points2")[0]


@pytest.fixture
def fetches(monkeypatch):
    """The tensors that were copied to NumPy. One that is made without naming its device lands on another, and fails."""
    fetched = {}
    for name in "numpy", "__array__", "tolist", "cpu":

        def recorded(tensor, *arguments, method=getattr(torch.Tensor, name), **keywords):  # noqa: B008
            fetched[id(tensor)] = tensor
            return method(tensor, *arguments, **keywords)

        monkeypatch.setattr(torch.Tensor, name, recorded)
    with torch.device("meta"):
        yield fetched


@pytest.mark.parametrize(
    ("axis", "gains", "coils"),
    [
        ("contrast", [1], 4),
        ("contrast", [1], 1),
        ("contrast", [1, 0.5j], 4),
        ("time", [1] * 4, 4),
        ("time", [1, 0.3, 1j, 1], 1),
        ("z", [1, 0.9, 0.5, 0.4], 1),
    ],
)
def test_a_device_gives_the_kernels_image_and_fetches_no_other(axis, gains, coils, full, scoring, fetches, distance):
    samples = scoring.undersample(np.reshape(gains, (-1, 1, 1, 1)) * full[:, :coils], "points2")
    options = QUICK | {"axes": f"{axis},coil,y,x"}
    expected = cs.reconstruct(samples, **options).image
    result = cs.reconstruct(samples, device="cpu", **options)
    assert len(fetches) == 1
    assert isinstance(result.image, np.ndarray)
    assert result.options["device"] == "cpu"
    assert distance(result.image, expected) < 2e-3


def test_a_tensor_gives_a_tensor_that_can_be_shown_and_saved(kspace, tmp_path, distance):
    steps, mask = [], torch.from_numpy(kspace.any(0))
    result = cs.reconstruct(torch.from_numpy(kspace), mask=mask, effort="fast", callback=steps.append)
    assert (result.image.dtype, result.image.device.type) == (torch.complex64, "cpu")
    assert {(type(step.x), step.x.shape) for step in steps} == {(torch.Tensor, (1, 1, 32, 32))}
    assert distance(result.image.numpy(), cs.reconstruct(kspace, effort="fast").image) < 2e-3
    assert "<img" in result._repr_html_()
    cs.save(tmp_path / "image.npy", result)
    assert np.array_equal(np.load(tmp_path / "image.npy"), result.image.numpy())


@pytest.mark.parametrize("sampling", ["scattered pixels", "a hole", "a blur"])
def test_solve_gives_a_tensor_for_a_picture(sampling, photograph, rng, distance):
    picture = photograph[:24, :24].astype(np.float32)
    seen = rng.random(picture.shape) < 0.6 if sampling == "scattered pixels" else ~np.pad(np.ones((8, 8), bool), 8)
    A = operators.Convolution(np.ones((3, 3)) / 9, picture.shape) if sampling == "a blur" else operators.Mask(seen)
    y = A(picture)
    expected, result = (cs.solve(cs.Problem(A, each), "wavelet-groups", iterations=2) for each in (y, torch.tensor(y)))
    assert result.x.dtype == torch.float32
    assert distance(result.x.numpy(), expected.x) < 1e-2
    assert any("copied each tensor" in note for note in result.notes) == (not A.uses_array_api)


def test_solve_recovers_a_sparse_vector_from_tensors(draw):
    A, x = torch.tensor(draw((20, 40), float)), torch.eye(40, dtype=torch.float64)[3]
    result = cs.solve(cs.Problem(A, A @ x))
    assert torch.allclose(result.x, x, atol=1e-4)
    assert "group-l0 does not run on a device, so it ran in NumPy." in result.notes


def test_a_network_is_a_regulariser_or_a_denoiser(kspace, fetches, distance):
    weight = torch.tensor(0.1, device="cpu", requires_grad=True)

    def network(image, sigma):
        return image + weight * (image.roll(1, -1) + image.roll(-1, -1) - 2 * image)

    class Network(cs.Regulariser):
        prox = staticmethod(network)

    images = [
        cs.reconstruct(kspace, PlugAndPlay(own, iterations=2, denoiser_iterations=3), device="cpu").image
        for own in (Network(), network)
    ]
    assert len(fetches) == 2
    assert distance(*images) < 1e-5


@pytest.mark.parametrize(
    "method", ["cg-sense", PlugAndPlay(Penalised(penalties.GroupNorm, operators.Patches), denoiser_iterations=2)]
)
def test_what_runs_in_numpy_still_takes_a_tensor_and_says_so(method, kspace, distance):
    result = cs.reconstruct(torch.from_numpy(kspace), method)
    assert distance(result.image.numpy(), cs.reconstruct(kspace, method).image) < 1e-2
    assert any("not run on a device" in note for note in result.notes)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--device gpu", "cannot use the device 'gpu'"),
        ("--device cuda:99", "cannot use the device 'cuda:99'"),
        ("--device meta", "cannot use the device 'meta'"),
        ("--device cpu --method group-l0", "does not run on a device"),
    ],
)
def test_what_cannot_run_is_refused_in_one_line(flags, message, root, command):
    source = root / "data" / "phantom_undersampled.npy"
    assert message in command.refuses("reconstruct", source, "-o", "image.npy", *flags.split())


def test_a_map_is_fitted_from_a_tensor(full, scoring):
    times = np.array([10, 30, 50])
    echoes = scoring.undersample(np.exp(-times / 40).reshape(-1, 1, 1, 1) * full, "points2")
    t2 = cs.fit(torch.from_numpy(echoes), "t2", times=times, axes="contrast,coil,y,x").image
    assert float(t2[t2 > 0].median()) == pytest.approx(40, rel=0.05)


def test_a_batch_runs_on_a_device(kspace, command):
    np.save("scan.npy", kspace)
    (entry,) = cs.batch(["scan.npy"], output="out", device=torch.device("cpu"), effort="fast", workers=1)
    assert (entry.status, entry.record["options"]["device"]) == ("done", "cpu")


def test_a_tensor_that_needs_a_gradient_is_refused(kspace):
    with pytest.raises(cs.InputError, match="detach"):
        cs.reconstruct(torch.from_numpy(kspace).requires_grad_())


def test_pytorch_is_imported_only_for_a_device_and_its_absence_is_explained(root):
    script = """
import sys, cs_imaging as cs
cs.reconstruct("data/phantom_undersampled.npy")
assert "torch" not in sys.modules
sys.modules["torch"] = None
cs.reconstruct("data/phantom_undersampled.npy", device="cpu")
"""
    ended = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=False)
    assert ended.stderr.splitlines()[-1].endswith("pip install 'cs-imaging[torch]'")
