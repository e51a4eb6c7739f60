"""First images for what shrinkage is slow to fill: holes, lines that skip the centre, and the frames of a series."""

from __future__ import annotations

import numpy as np

from cs_imaging import remarks
from cs_imaging._arrays import Array, inner, namespace, to_numpy
from cs_imaging.methods.default.regimes import HOLES, MIN_GAIN, Regime
from cs_imaging.methods.default.state import CG_ITERATIONS, State
from cs_imaging.regularisers.temporal_patches import MIN_GAIN_CHANGE
from cs_imaging.solvers.least_squares import conjugate_gradients

# Fewer contrasts than this do as well in their principal components as in patches through time.
MIN_FRAMES = 8
# More are taken for frames if one image, times a gain for each, leaves less than this share of their energy. Echoes
# leave more, since their phases drift apart.
MAX_CHANGE_OF_FRAMES = 0.3
# Frames with no sample in common say nothing of each other's phase. This weak correlation then keeps them in phase.
_PHASE_COUPLING = 1e-3
# Holes are filled by minimising ‖Ax − y‖² + weight·‖Δx‖². Any small weight would do.
_BENDING_WEIGHT = 1e-3
_MAX_INPAINTING_ITERATIONS = 150


def start(state: State, regime: Regime) -> int | None:
    """Set the first image, unless the problem has one. Returns the number of frames, if the image is a series."""
    frames, image = _as_series(state)
    mask = state.problem.A.pixel_mask
    if state.problem.has_start:
        return frames
    if regime is HOLES and mask is not None:
        measured = state.layout.view(mask)
        filled = _thin_plate_inpainting(state, measured)
        image = filled if image is None else np.where(measured.any((-2, -1), keepdims=True), filled, to_numpy(image))
    elif not frames and state.coils > 1 and state.data_gain < MIN_GAIN:
        image = state.least_squares(state.back_projection)  # CG-SENSE, for a scan with no ACS lines
    if image is not None:
        state.restart(image)
    return frames


def _as_series(state: State) -> tuple[int | None, Array | None]:
    """The number of frames and the best series of rank one, or neither. A snapshot holds no frame by itself."""
    frames, channels = state.layout.frames or 1, state.x.shape[1]
    if state.problem.A.sums_channels or (frames == 1 and (state.problem.real or channels < MIN_FRAMES)):
        return None, None
    if frames > 1:
        return frames, _rank_one_series(state, frames)
    fit = _rank_one_series(state, channels)
    if state.descent(fit)[1] ** 2 * state.problem.y.size >= MAX_CHANGE_OF_FRAMES * state.energy:
        return None, None
    remarks.note("The contrasts are alike, so they were recovered as the frames of a series.")
    return channels, fit


def _rank_one_series(state: State, frames: int) -> Array:
    """One image times a complex gain for each frame, fitted to the data by alternating least squares."""

    def by_frame(series: Array) -> Array:
        return series.reshape(len(series), frames, -1).swapaxes(0, 1).reshape(frames, -1)

    def series(gains: Array, image: Array) -> Array:
        return (gains * image).reshape(frames, len(state.x), -1).swapaxes(0, 1).reshape(state.x.shape)

    def normal(image: Array) -> Array:
        return gains.conj().T @ by_frame(state.normal(series(gains, image)))

    # Frames count alike in the first gains, or the few that hold the centre of k-space would decide them.
    back, xp = by_frame(state.back_projection), namespace(state.x)
    directions = back / xp.sqrt(xp.vecdot(back, back).real).clip(1e-20)[:, None]
    gains, image = xp.linalg.eigh(directions @ directions.conj().T + _PHASE_COUPLING)[1][:, -1:], None
    gains = gains / abs(gains).clip(1e-20)
    for _ in range(CG_ITERATIONS // 2):
        image = conjugate_gradients(normal, gains.conj().T @ back, image, max_iter=2)
        seen = (by_frame(state.normal(series(xp.ones_like(gains), image))) @ image.conj().T).real
        is_measured = seen > 1e-6 * seen.max()
        gains = back @ image.conj().T / xp.where(is_measured, seen, 1)
        gains = xp.where(is_measured, gains, gains.sum() / max(int(is_measured.sum()), 1))
    if abs(gains - gains.mean()).max() < MIN_GAIN_CHANGE * abs(gains.mean()):
        gains = xp.ones_like(gains) * gains.mean()
    return series(gains, conjugate_gradients(normal, gains.conj().T @ back, image, max_iter=CG_ITERATIONS // 2))


def _thin_plate_inpainting(state: State, measured: Array) -> Array:
    """The image that fits the `measured` pixels and bends least (Duchon, 1977)."""
    gain, back = state.data_gain, to_numpy(state.back_projection)

    def normal(image: Array) -> Array:
        return state.normal(image) + _BENDING_WEIGHT * gain * _laplacian(_laplacian(image))

    first = _push_pull(back / gain, measured.astype(np.float32))
    first *= inner(first, back) / (inner(first, state.normal(first)) or 1)
    inverse_diagonal = np.where(measured, 1, 1 / (20 * _BENDING_WEIGHT)).astype(np.float32)  # That of Δ² is 20.
    return conjugate_gradients(
        normal, back, first, max_iter=_MAX_INPAINTING_ITERATIONS, preconditioner=inverse_diagonal
    )


def _push_pull(values: Array, weights: Array) -> Array:
    """Each gap gets the mean of the nearest values, from a pyramid of halved images (Gortler et al., 1996)."""
    from scipy import ndimage

    def blurred(image: Array) -> Array:
        return ndimage.uniform_filter(image, 3, axes=(-2, -1))

    known = values / np.where(weights, weights, 1)
    if weights.all() or max(values.shape[-2:]) == 1:
        return known
    coarse, cover = (blurred(each)[..., ::2, ::2] for each in (values, weights))
    coarse = _push_pull(coarse * (cover > 1e-6), cover * (cover > 1e-6)).repeat(2, -2).repeat(2, -1)
    return np.where(weights, known, blurred(coarse[..., : values.shape[-2], : values.shape[-1]]))


def _laplacian(image: Array) -> Array:
    """−Δ, with a mirror at the edges."""
    result = np.zeros_like(image)
    for axis in range(2, image.ndim):
        slope, along = np.moveaxis(np.diff(image, axis=axis), axis, 0), np.moveaxis(result, axis, 0)
        along[1:] += slope
        along[:-1] -= slope
    return result
