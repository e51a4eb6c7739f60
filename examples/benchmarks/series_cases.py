"""The yardstick for time series: multi-coil k-space from real image series, k-t sampling, and BART at its best.

No raw k-t data could be had, so the anatomy and motion are real, and the coils, phase and added noise are simulated.
K-space is centred and shaped (time, coil, row, column). Score a result with `scoring.score`.
"""

import subprocess
import tempfile

import numpy as np
import scoring

from cs_imaging.operators import NonuniformFourier

PATTERNS = ("lines6", "lines12", "interleaved4")
COILS, LARGEST_SIDE, NOISE, CENTRE_LINES = 4, 144, 0.004, 4


def coil_maps(shape):
    """Wires around the object, times a smooth phase. Their root sum of squares is 1."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    places = 1.7 * np.exp(2j * np.pi * (np.arange(COILS) + 0.4) / COILS)
    maps = 1 / (x + 1j * y - places[:, None, None])
    return maps * np.exp(1j * (1.5 * x * y + np.sin(2 * y) + x**2)) / np.linalg.norm(maps, axis=0)


def with_uptake(images):
    """A contrast agent, painted in: it reaches bright tissue first and most, and one side before the other."""
    brightness = np.clip(images.mean(0) / np.percentile(images, 99), 0, 1)
    arrival = 0.45 - 0.35 * brightness + np.linspace(0, 0.15, images.shape[-1])
    since = np.maximum(np.linspace(0, 1, len(images))[:, None, None] - arrival, 0) / 0.15
    return images * (0.3 + brightness * since**2 * np.exp(2 - 2 * since) + 0.3 * (1 - np.exp(-since / 2)))


def with_jumps(images):
    """Uptake as a scanner gives it: some frames are far dimmer, the phase drifts, and bright tissue has its own."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in images.shape[1:]), indexing="ij")
    still, time = images.mean(0) / np.percentile(images, 99), np.linspace(0, 1, len(images))[:, None, None]
    gains = np.where(np.arange(len(images)) % 7 // 2 == 1, 0.25, 1)[:, None, None]
    return gains * with_uptake(images) * np.exp(1j * (1.2 * (still > 0.6) + np.exp(-4 * time) * (2 + y + x * y)))


def scan(images):
    """Fully sampled k-space of a (time, row, column) series, cut to the middle of its spectrum."""
    spectrum = scoring.to_kspace(images.astype(np.complex64))
    sides = [min(n - n % 2, LARGEST_SIDE) for n in images.shape[1:]]
    rows, columns = (
        slice(n // 2 - side // 2, n // 2 + side // 2) for n, side in zip(images.shape[1:], sides, strict=True)
    )
    images = scoring.to_image(spectrum[:, rows, columns])
    images /= np.percentile(np.abs(images), 99)
    kspace = scoring.to_kspace(images[:, None] * coil_maps(sides))
    noise = np.random.RandomState(0).standard_normal((2, *kspace.shape))
    return (kspace + NOISE * (noise[0] + 1j * noise[1])).astype(np.complex64)


def undersample(kspace, pattern):
    """With "lines", a frame gets the centre's few columns and its own draw of the others.

    With "interleaved", it gets every nth column, one further on than the last frame's, and no centre.
    """
    frames, width = len(kspace), kspace.shape[-1]
    columns = np.arange(width) - width // 2
    if pattern.startswith("interleaved"):
        return kspace * ((columns - np.arange(frames)[:, None]) % int(pattern[-1]) == 0)[:, None, None]
    density = (1 - np.abs(columns) / (width / 2)) ** 2 + 0.05
    keys = -np.log(np.random.RandomState(1).random_sample((frames, width))) / density
    keys[:, (columns >= -CENTRE_LINES // 2) & (columns < CENTRE_LINES // 2)] = -1
    chosen = keys <= np.sort(keys)[:, [width // int(pattern.removeprefix("lines")) - 1]]
    return kspace * chosen[:, None, None]


def golden_angle(kspace, spokes=8):
    """Samples (time, coil, spoke, point) of a scan's coil images, and their places in cycles per pixel."""
    frames, length = len(kspace), 2 * kspace.shape[-1]
    angles = np.arange(frames * spokes).reshape(frames, spokes) * np.pi * (np.sqrt(5) - 1) / 2
    radii = (np.arange(length)[:, None] - length // 2) / length
    points = np.stack([np.cos(angles), np.sin(angles)], -1)[:, :, None] * radii
    operators = (NonuniformFourier(own, kspace.shape[-2:]) for own in points)
    coil_images = scoring.to_image(kspace)
    return np.array([[A(coil) for coil in coils] for A, coils in zip(operators, coil_images, strict=True)]), points


def with_event(kspace, frame, corner):
    """The scan with 3×3 pixels 30% brighter in one frame."""
    images = scoring.to_image(kspace)
    images[frame, :, corner[0] : corner[0] + 3, corner[1] : corner[1] + 3] *= 1.3
    return scoring.to_kspace(images).astype(np.complex64)


def inversion_recovery(image, frames=48, lines=4, rank=4):
    """Undersampled k-space, the true series and a basis. T1 is painted in: the darker the tissue, the longer."""
    times, density = np.linspace(0.05, 3, frames), image / np.percentile(image, 99)

    def recovery(t1):
        return 1 - 2 * np.exp(-np.multiply.outer(times, 1 / t1))

    series = density * recovery(2.2 - 1.7 * np.clip(density, 0, 1))
    basis = np.linalg.svd(recovery(np.linspace(0.2, 4, 200)))[0][:, :rank]
    random, width = np.random.RandomState(2), image.shape[1]
    chance = 1 / (1 + ((np.arange(width) - width // 2) / (width / 8)) ** 2)
    keys = -np.log(random.random_sample((frames, width))) / chance
    chosen = keys <= np.sort(keys)[:, [lines - 1]]
    kspace = scoring.to_kspace(series[:, None] * coil_maps(image.shape))
    kspace += NOISE * random.standard_normal((*kspace.shape, 2)) @ [1, 1j]
    return (kspace * chosen[:, None, None]).astype(np.complex64), series, basis


def best_bart(kspace, pattern):
    """`bart pics` tuned against the answer, and given the true coil maps. We are given none.

    It tries locally low rank, total variation in time, and that with total variation in space.
    """
    samples = undersample(kspace, pattern)
    samples /= np.abs(samples).max()
    tried = {}
    with tempfile.TemporaryDirectory() as folder:

        def bart(line):
            subprocess.run(["bart", *line.split()], cwd=folder, check=True, capture_output=True)

        def pics(setting):
            if setting not in tried:
                bart(f"pics -S -i 150 {setting} k maps x")
                tried[setting] = scoring.score(np.nan_to_num(scoring.read_cfl_image(f"{folder}/x")), kspace)
            return tried[setting][0]

        def search(setting, weight):
            for factor in (0.5, 2):
                while 1e-5 < weight < 1 and pics(setting.format(weight * factor)) > pics(setting.format(weight)):
                    weight *= factor
            return weight

        scoring.write_cfl(f"{folder}/k", samples)
        scoring.write_cfl(f"{folder}/maps", coil_maps(kspace.shape[-2:])[None])
        search("-R L:3:3:{:.3g}", 2.0**-9)
        weight = search("-u 0.1 -R T:32:0:{:.3g}", 2.0**-7)
        pics(f"-u 0.1 -R T:32:0:{weight:.3g} -R T:3:0:{weight / 8:.3g}")
    setting, (psnr, ssim) = max(tried.items(), key=lambda item: item[1])
    return {"psnr": round(psnr, 2), "ssim": round(ssim, 4), "setting": f"-i 150 {setting}"}
