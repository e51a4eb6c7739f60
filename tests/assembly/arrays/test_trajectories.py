"""Trajectories in every layout and unit, masks on them, and stacks."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cs_imaging as cs
from cs_imaging.assembly.arrays.companions import amend
from cs_imaging.data.stored import in_memory

SIZE = np.array([48, 40])
METRES = SIZE / [0.24, 0.2]


def with_weights(k):
    return np.concatenate([k, np.linalg.norm(k, axis=-1, keepdims=True) + 0.01], -1)


FORMS = {
    "coordinates in the middle": (lambda k: k.swapaxes(1, 2), {}),
    "coordinates first, readout before spokes": (lambda k: k.T, {}),
    "flat": (lambda k: k.reshape(-1, 2), {}),
    "flat, by MATLAB": (lambda k: k.swapaxes(0, 1).reshape(-1, 2).T, {}),
    "weights last": (with_weights, {}),
    "weights of one": (lambda k: np.dstack([k * SIZE, 1 + 0 * k[..., 0]]), {}),
    "large weights first": (lambda k: np.roll(with_weights(k) * [1, 1, 900], 1, -1), {}),
    "zeros and weights": (lambda k: np.insert(with_weights(k), 2, 0, -1).T, {}),
    "to one": (lambda k: 2 * k, {"units": "edge"}),
    "1/m": (lambda k: k * METRES, {"fov": (240, 200)}),
    "1/m, and a field in metres": (lambda k: k * METRES, {"fov": "0.24x0.2"}),
    "1/m, and no matrix": (lambda k: k * METRES, {"fov": "240x200", "matrix": None}),
    "rad/m": (lambda k: 2 * np.pi * k * METRES, {"fov": (240, 200)}),
    "1/cm": (lambda k: k * METRES / 100, {"fov": (240, 200)}),
    "1/mm": (lambda k: k * METRES / 1000, {"fov": (240, 200), "units": "1/mm"}),
    "cycles, with a field": (lambda k: k, {"fov": (240, 200)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_layout_and_unit(form, radial):
    change, options = FORMS[form]
    scan = cs.io.from_array(radial.samples, trajectory=change(radial.points), **{"matrix": (48, 40), **options})
    assert (scan.grid, scan.warnings) == ((48, 40), [])
    assert_allclose(scan.slabs[0].trajectory[0], radial.points.reshape(-1, 2), atol=1e-6)
    assert_array_equal(scan.slabs[0].samples[0], radial.samples.reshape(4, -1))
    if "fov" in options:
        assert_allclose(scan.geometry.spacing, [5, 5, 1])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda k: k * METRES, {}, "--fov"),
        (lambda k: k * METRES, {"units": "1/m"}, "--fov"),
        (lambda k: k, {"fov": "wide"}, "millimetres"),
        (lambda k: 2 * k, {}, "--units"),
        (lambda k: (k + 0.5) * SIZE, {}, "never negative"),
        (lambda k: k[:-1], {}, "does not fit"),
    ],
)
def test_a_trajectory_that_cannot_be_placed(change, options, words, radial):
    with pytest.raises(cs.InputError, match=words):
        cs.io.from_array(radial.samples, trajectory=change(radial.points), matrix=(48, 40), **options)


def test_spokes_with_no_trajectory(radial, small, paths):
    for samples in radial.samples, radial.samples[0].T, paths.measure(small, paths.spiral(20, 200)):
        with pytest.raises(cs.InputError, match="--trajectory"):
            cs.io.from_array(samples)


def test_a_mask_leaves_out_spokes_or_samples(radial, rng):
    spokes, points = rng.random(30) < 0.7, rng.random((30, 96)) < 0.7
    whole = cs.io.from_array(radial.samples, trajectory=radial.points, matrix=(48, 40))
    for mask, kept in (spokes, spokes[:, None]), (points, points):
        expected = (radial.samples * kept).reshape(1, 4, -1)
        damaged = np.where(kept, radial.samples, np.nan)
        for order in np.asarray, np.transpose:
            scan = cs.io.from_array(order(damaged), trajectory=order(radial.points), matrix=(48, 40), mask=order(mask))
            assert_array_equal(scan.slabs[0].samples, expected)
        from_file = amend(whole, in_memory(mask, "mask"), None)
        assert_array_equal(from_file.slabs[0].samples, expected)


@pytest.fixture(scope="module")
def stack(small, paths, scoring):
    """Eight planes of two coils, and the k-space of their partitions."""
    radius = np.hypot(*np.mgrid[-24:24, -20:20])
    volume = np.stack([small[:2] * (radius < reach) for reach in (6, 12, 17, 22, 24, 20, 15, 9)], 1)
    return volume, np.fft.fftshift(np.fft.fft(np.fft.ifftshift(volume, 1), axis=1, norm="ortho"), 1)


@pytest.mark.parametrize("kind", ["spokes", "spiral"])
def test_a_stack_with_one_flat_trajectory(kind, stack, paths, distance):
    volume, partitions = stack
    points = paths.spokes(60, 64) if kind == "spokes" else paths.spiral(10, 400)
    result = cs.reconstruct(paths.measure(partitions, points), trajectory=points, matrix=(48, 40), effort="fast")
    assert (result.axes, len(result.results), result.warnings) == (("z", "y", "x"), 8, [])
    assert distance(np.abs(result.image), np.linalg.norm(volume, axis=0)) < 0.15
    assert_array_equal([plane.x[0] for plane in result.results], result.image)


def test_every_form_of_a_stack(stack, paths):
    points, levels = paths.spokes(12, 64), np.arange(8) - 4
    samples = paths.measure(stack[1], points)

    def with_z(z):
        return np.concatenate(
            [np.broadcast_to(z[:, None, None, None], (8, 12, 64, 1)), np.tile(points, (8, 1, 1, 1))], -1
        )

    def measured(values, trajectory, matrix=(48, 40), **options):
        scan = cs.io.from_array(values, trajectory=trajectory, matrix=matrix, **options)
        assert scan.grid == (8, 48, 40)
        order = np.lexsort(scan.slabs[0].trajectory[0].round(5).T)
        return np.vstack([scan.slabs[0].trajectory[0].T, scan.slabs[0].samples[0]])[:, order]

    expected = measured(samples, with_z(levels / 8), (8, 48, 40))
    for found in [
        measured(samples, points, axes="coil,z,y,x"),
        measured(samples, points, (8, 48, 40)),
        measured(samples.T, points.T, (48, 40, 8), axes="x,y,z,coil"),
        measured(samples.reshape(2, 8, -1), points, axes="coil,z,x"),
        measured(samples, np.tile(points, (8, 1, 1, 1)), axes="coil,z,y,x"),
        measured(np.fft.ifftshift(samples, 1), points),
        measured(samples, with_z(levels / 8)),
        measured(samples, with_z(levels), (8, 48, 40)),
        measured(samples, with_z(levels + 5)),
        measured(samples, with_z(levels / 8) * [1, 48, 40], (8, 48, 40)),
    ]:
        assert_allclose(found, expected, atol=1e-6)


def test_partitions_that_are_called_slices_or_coils(stack, paths):
    points = paths.spokes(12, 64)
    samples, options = paths.measure(stack[1], points), {"trajectory": points, "matrix": (48, 40)}
    for values, axes in (samples, "coil,slice,y,x"), (samples[0], None):
        with pytest.warns(UserWarning, match="name that axis z"):
            cs.io.from_array(values, axes=axes, **options)
    assert not cs.io.from_array(paths.measure(stack[0], points), axes="coil,slice,y,x", **options).warnings


def test_some_planes_of_a_volume_are_those_of_the_whole(stack, paths):
    points = paths.spokes(30, 64)
    scan = cs.io.from_array(paths.measure(stack[1], points), trajectory=points, matrix=(48, 40))
    whole, part = (
        cs.reconstruct(dataclasses.replace(scan, planes=planes), "zero-filled") for planes in (None, range(3, 5))
    )
    assert_array_equal(part.image, whole.image[3:5])
