"""The covariance between coils, from a noise scan."""

import numpy as np
from numpy import fft

from cs_imaging._arrays import Array, squared_modulus
from cs_imaging.data.raw import Source

# With fewer samples than this for each coil, the estimated correlations do more harm than leaving them out.
_SAMPLES_PER_COIL = 4


def covariance(source: Source, lines: Array, dwell: float, band: float) -> Array | None:
    """E[n nᴴ] for one sample of an imaging line, or None if there is no noise to go by.

    Args:
        lines: The noise scan. It is summed a block at a time, so its length costs no memory.
        dwell: The imaging lines' time between samples, to which the variance is inversely proportional; or 0.
        band: The part of the readout's bandwidth that the image keeps. A receiver's filter falls off outside it,
            so the noise level is taken from inside.
    """
    if not len(lines):
        return None
    coils = int(lines["coils"][0])
    products = np.zeros((coils, coils), np.complex128)
    count, power_in_band = 0, 0.0
    for block, stored in source.blocks(lines):
        own_dwell = lines["dwell"][block, None, None].astype(float)
        values = stored.astype(np.complex128) * np.sqrt(np.where(own_dwell * dwell > 0, own_dwell / (dwell or 1), 1))
        by_coil = values.transpose(1, 0, 2).reshape(coils, -1)
        products += by_coil @ by_coil.conj().T
        count += by_coil.shape[1]
        spectrum = fft.fft(values, norm="ortho")[..., np.abs(fft.fftfreq(values.shape[-1])) <= band / 2]
        power_in_band += squared_modulus(spectrum).mean() * values.size
    if not power_in_band:
        return None
    return trusted(products, count) * (power_in_band / products.trace().real / count)


def trusted(products: Array, count: int) -> Array:
    """Σ n nᴴ over `count` samples, or only its diagonal if they are few."""
    return products if count >= _SAMPLES_PER_COIL * len(products) else np.diag(products.diagonal())
