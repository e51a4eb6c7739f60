import numpy as np
import pytest
from numpy.testing import assert_allclose

from cs_imaging.coils import Calibration, VirtualCoils, centre_of, mix, orthonormal


@pytest.mark.parametrize("grid", [(48, 41), (24, 26, 28)])
def test_espirit_finds_known_maps(grid):
    axes, points = range(-len(grid), 0), np.meshgrid(*(np.linspace(-1, 1, n) for n in grid), indexing="ij")
    inside = sum(axis**2 for axis in points) < 0.6
    maps = np.stack([np.exp(sign * (1 + 1j) * axis) for axis in points for sign in (1, -1)])
    maps /= np.linalg.norm(maps, axis=0)
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(maps * inside, axes), axes=axes), axes)
    centre = centre_of(kspace[None], len(grid))
    (found,) = Calibration(centre, centre[:, 0] != 0).maps(grid)
    assert_allclose(np.linalg.norm(found, axis=0), 1, atol=1e-5)
    assert np.abs((found.conj() * maps).sum(0))[inside].min() > 0.995


def test_virtual_coils_have_white_noise_and_lead_back_to_the_real_ones(draw):
    colour, centre = draw((20, 20)) + 12 * np.eye(20), mix(draw((20, 9)), draw((1, 9, 12, 12)), 1)
    coils = VirtualCoils.of(centre, colour @ colour.conj().T)
    noise = coils.whitening @ colour @ (coils.whitening @ colour).conj().T
    assert_allclose(noise / noise[0, 0], np.eye(9), atol=1e-9)
    assert_allclose(coils.rotation @ coils.rotation.conj().T, np.eye(20), atol=1e-12)
    assert_allclose(mix(coils.colouring @ coils.whitening, centre, 1), mix(coils.rotation, centre, 1)[:, :9], atol=1e-9)


@pytest.mark.parametrize(("noise", "weakest", "kept"), [(0.02, 0.03, 5), (1e-4, 0.03, 7), (0.02, 0.5, 7)])
def test_coils_are_left_out_only_if_they_hold_little_beside_the_noise(noise, weakest, kept, draw):
    kspace = noise * draw((7, 96, 96))
    kspace[:, :24, :24] += np.array([1, 1, 1, 1, 1, weakest, weakest])[:, None, None] * draw((7, 24, 24))
    assert len(VirtualCoils.of(kspace[None, :, :24, :24], None, kspace.reshape(7, -1), 96**2).whitening) == kept


def test_sets_become_orthonormal_and_zeros_stay(draw):
    maps = 1e-20 * draw((2, 3, 5), np.complex64)
    maps[..., 0] = 0
    products = np.einsum("acp,bcp->pab", orthonormal(maps).conj(), orthonormal(maps))
    assert_allclose(products, [np.zeros((2, 2)), *[np.eye(2)] * 4], atol=1e-5)
