"""Cases on which a prior gains little, made from the real scans: very clean ones, fat and water, and regular lines."""

import numpy as np
import scoring
from scipy import ndimage

# At 1.5 T: the echo times in seconds, and the main peak of fat in Hz.
ECHO_TIMES, FAT_SHIFT = 1.2e-3 + 1.6e-3 * np.arange(6), -217.0


def centre(kspace, rows, columns):
    """A scan of lower resolution, which is cleaner."""
    top, left = kspace.shape[-2] // 2 - rows // 2, kspace.shape[-1] // 2 - columns // 2
    return np.ascontiguousarray(kspace[..., top : top + rows, left : left + columns])


def fat_and_water(kspace, noise=0.01):
    """Six echoes of a real head, whose scalp is taken for fat, under a field that is off by up to about 100 Hz."""
    coils, rng = scoring.to_image(kspace[0]), np.random.default_rng(0)
    size = np.linalg.norm(coils, axis=0)
    size /= (bright := np.percentile(size, 99))
    head = ndimage.binary_fill_holes(ndimage.gaussian_filter(size, 1) > 0.12)
    depth = ndimage.distance_transform_edt(head) / len(size)
    fat = 0.03 + 0.87 * ndimage.gaussian_filter((depth < 0.045).astype(float), 0.6)
    field = ndimage.gaussian_filter(rng.standard_normal(size.shape), len(size) / 10, mode="wrap")
    field = 40 * field / field.std() + 30 * ndimage.gaussian_filter((head & (size < 0.2)).astype(float), 2)
    decay = 20 + 60 * np.exp(-3 * ndimage.gaussian_filter(size, 1))
    t = ECHO_TIMES[:, None, None]
    signal = (1 - fat + fat * np.exp(2j * np.pi * FAT_SHIFT * t)) * np.exp((2j * np.pi * field - decay) * t)
    echoes = signal[:, None] * coils
    echoes += noise * bright * rng.standard_normal((*echoes.shape, 2)) @ [1, 1j] / np.sqrt(2 * len(coils))
    return scoring.to_kspace(echoes).astype(np.complex64)


def separately_calibrated(kspace, acceleration):
    """Regular columns that skip the central one, and a calibration scan of 24 columns."""
    columns = np.arange(kspace.shape[-1]) - kspace.shape[-1] // 2
    return kspace * (columns % acceleration == acceleration // 2), kspace * ((columns >= -12) & (columns < 12))


def cases(scans):
    """From a name and a pattern to the full k-space, and any samples with a separate calibration scan."""
    made = {}
    for name in ("brain_t1_7coil", "brain_flash_16coil"):
        clean = centre(scans[name], 96, 96)
        made |= {(f"{name}, centre", pattern): (clean, None) for pattern in ("points4", "lines3", "regular3")}
    for name in ("brain_mprage_4coil", "head_t1_complex"):
        echoes = fat_and_water(centre(scans[name], 112, 112))
        made |= {(f"{name}, six echoes", pattern): (echoes, None) for pattern in ("points4", "lines3")}
    for name, accelerations in (("brain_t1_7coil", (3, 4)), ("brain_flash_16coil", (3,)), ("brain_mprage_4coil", (2,))):
        made |= {(name, f"separate{n}"): (scans[name], separately_calibrated(scans[name], n)) for n in accelerations}
    return made
