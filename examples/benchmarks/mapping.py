"""Maps of T1, T2 and the field from undersampled scans, and denoising against tuned non-local means."""

import itertools

import measuring
import numpy as np
import scoring
from scipy import ndimage

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

AXES = "contrast,coil,y,x"
# The name of each simulated experiment, with its model and its times in ms.
EXPERIMENTS = {
    "T1": ("t1", [50, 150, 300, 600, 1000, 1600, 2500, 4000]),
    "T2": ("t2", [10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120]),
    "T2*": ("t2", [3, 8, 13, 18, 23, 28, 33, 38]),
    "field": ("field", [2, 4, 7, 11]),
}
# Proton density, T1, T2 and T2* of a rim, two tissues, a fluid and a small lesion.
TISSUES = np.array(
    [(0.7, 400, 40, 20), (0.9, 1400, 100, 50), (0.8, 850, 70, 40), (1, 3000, 250, 90), (0.9, 1200, 130, 30)]
)


def head(name, size):
    """The images of an experiment, its true map, and each pixel's tissue, which is -1 in the background."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    radius = np.hypot(x / 0.75, y / 0.9)
    regions = [
        np.hypot(x - 0.25, y + 0.3) < 0.08,
        np.hypot((np.abs(x) - 0.13) / 0.08, (y - 0.1) / 0.25) < 1,
        radius < 0.68 + 0.08 * np.sin(9 * np.arctan2(y, x)),
        radius < 0.88,
        radius < 1,
    ]
    tissue = np.select(regions, [4, 3, 2, 1, 0], -1)
    density, t1, t2, t2_star = np.moveaxis(TISSUES[tissue], -1, 0) * (1 + 0.08 * np.sin(5 * x) * np.cos(4 * y))
    field = 40 * x - 25 * y**2 + 90 * np.exp(-(x**2 + (y + 0.7) ** 2) / 0.06)
    times = np.array(EXPERIMENTS[name][1])[:, None, None]
    gradient_echoes = np.exp(-times / t2_star - 2j * np.pi * field * times / 1000)
    signal, truth = {
        "T1": (1 - 1.9 * np.exp(-times / t1), t1),
        "T2": (np.exp(-times / t2), t2),
        "T2*": (gradient_echoes, t2_star),
        "field": (gradient_echoes, field),
    }[name]
    return density * signal * (tissue >= 0), truth, tissue


def with_noise(values, sigma, seed=0):
    noise = np.random.default_rng(seed).standard_normal((*values.shape, 2)) @ [1, 1j] / 2**0.5
    return (values + sigma * noise).astype(np.complex64)


def scan(images, coils, snr=20):
    """Full k-space. The SNR is the first image's mean over the object, over the complex noise's standard deviation."""
    kspace = np.stack([coil_kspace(image, coils) for image in images])
    return with_noise(kspace, np.abs(images[0][images[0] != 0]).mean() / snr)


def error(name, estimate, truth):
    """In Hz for the field, and otherwise in percent."""
    return estimate - truth if name == "field" else 100 * (estimate / truth - 1)


def simulated(size):
    columns = "median error", "two steps", "full scan, pixelwise", "lesion's bias", "background kept"
    measuring.print_header(f"Simulated, {size}×{size}, 3×, SNR 20 (% or Hz)", "map", "coils", *columns)
    for name, coils in itertools.product(EXPERIMENTS, (1, 8)):
        (images, truth, tissue), (model, times) = head(name, size), EXPERIMENTS[name]
        kspace = scoring.undersample(full := scan(images, coils), "lines3")
        maps = [cs.fit(kspace, model, times=times, axes=AXES).image]
        maps += [cs.fit(cs.reconstruct(each, axes=AXES), model, times=times).image for each in (kspace, full)]
        medians = [f"{np.median(np.abs(error(name, each, truth))[tissue >= 0]):.2f}" for each in maps]
        bias = np.median(error(name, maps[0], truth)[tissue == 4])
        measuring.print_row(name, coils, *medians, f"{bias:+.1f}", f"{np.mean(maps[0][tissue < 0] != 0):.1%}")


def pixelwise_t1(images, times):
    """The least-squares fit of a + b·exp(−TI/T1) to each column, with complex a and b, by exhaustive search."""
    candidates = np.geomspace(100, 8000, 1500)
    spans = [np.linalg.qr(np.stack([np.ones(len(times)), np.exp(-times / t1)], 1))[0] for t1 in candidates]
    return candidates[np.argmax([np.linalg.norm(span.T @ images, axis=0) for span in spans], axis=0)]


def real_t1(data, pattern="lines3"):
    """The median differences in percent from a pixelwise fit of the full scan: of `fit`, and of a plain image's fit."""
    with np.load(data / "sequences" / "inversion_recovery.npz") as file:
        full, times = file["kspace"], file["times"]
    images, kspace = scoring.to_image(full)[:, 0], scoring.undersample(full, pattern)
    brightest = np.abs(images).max(0)
    inside = brightest > 0.2 * np.percentile(brightest, 99)
    truth = pixelwise_t1(images[:, inside], times)
    direct = cs.fit(kspace, "t1", times=times, axes=AXES).image[inside]
    plain = pixelwise_t1(cs.reconstruct(kspace, axes=AXES).image[:, inside], times)
    return [100 * np.median(np.abs(each / truth - 1)) for each in (direct, plain)]


def denoising(kspace):
    """The PSNR of the noisy image, of the best non-local means and of ours, and the share of a lesion that stays.

    The lesion is a disc 7 pixels wide, and as bright as the noise's standard deviation, which is 5% of the peak.
    """
    from skimage.restoration import denoise_nl_means

    coil_images = scoring.to_image(kspace)
    magnitude = np.linalg.norm(coil_images, axis=1)
    sigma = 0.05 * magnitude.max()
    noisy = with_noise(kspace, sigma)
    linear = np.abs(cs.reconstruct(noisy, axes=AXES, combine="linear").image).astype(float)
    tuned = max(
        scoring.score(
            np.stack([denoise_nl_means(each, side, 6, h * sigma, sigma=sigma / 2**0.5) for each in linear]), kspace
        )[0]
        for side, h in itertools.product((3, 5, 7), (0.3, 0.4, 0.5, 0.6, 0.7, 0.85))
    )
    ours = np.abs(cs.reconstruct(noisy, axes=AXES, denoise=True).image)

    centres = np.zeros(magnitude.shape[1:], bool)
    centres[::24, ::24] = True
    centres &= ndimage.minimum_filter(magnitude.min(0), 9) > 2 * sigma
    lesions = ndimage.distance_transform_edt(~centres) < 3.5
    added = scoring.to_kspace(coil_images * (sigma * lesions / np.maximum(magnitude, sigma))[:, None])
    change = np.abs(cs.reconstruct(noisy + added, axes=AXES, denoise=True).image) - ours
    return scoring.score(linear, kspace)[0], tuned, scoring.score(ours, kspace)[0], change[:, lesions].mean() / sigma


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--only", choices=("simulated", "real", "denoising"))
    arguments = parser.parse_args()
    if arguments.only in (None, "simulated"):
        simulated(128)
    if arguments.only in (None, "real"):
        measuring.print_header("Inversion recovery: median difference (%)", "sampling", "fit", "plain image, fitted")
        for pattern in ("lines3", "points3", "regular3"):
            measuring.print_row(pattern, *(f"{each:.2f}" for each in real_t1(arguments.data, pattern)))
    if arguments.only in (None, "denoising"):
        measuring.print_header("Noise of 5% (dB)", "scan", "noisy", "non-local means", "denoise", "gain", "lesion kept")
        for path in sorted((arguments.data / "mri").glob("*.npy")):
            noisy, tuned, ours, kept = denoising(np.load(path))
            measuring.print_row(
                path.stem, *(f"{each:.1f}" for each in (noisy, tuned, ours, ours - tuned)), f"{kept:.0%}"
            )


if __name__ == "__main__":
    main()
