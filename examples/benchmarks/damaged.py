"""What the corrections win back on damaged scans, what they cost on clean ones, and a picture of each."""

import time
import warnings

import measuring
import numpy as np
import scoring
from measuring import print_header, print_row

import cs_imaging as cs
from cs_imaging import remarks
from cs_imaging.imaging.mri.acquisition import Acquisition
from cs_imaging.imaging.mri.corrections import correct

SCANS = ("brain_t1_7coil", "brain_flash_16coil", "brain_mprage_4coil")
AXES = "contrast,coil,y,x"
BAD_COIL, SHOTS = 1, 8


def gaussian(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def noisy(kspace, sigma, rng):
    kspace = kspace.copy()
    kspace[:, BAD_COIL] += 20 * sigma * gaussian(rng, kspace.shape[2:])
    return kspace


def interference(kspace, sigma, rng):
    _, coils, rows, columns = kspace.shape
    tone = np.exp(2j * np.pi * (rng.random((rows, 1)) + rng.uniform(-0.2, 0.2) * np.arange(columns)))
    return kspace + 10 * sigma * gaussian(rng, (coils, 1, 1)) * tone


def clipping(kspace, sigma, rng):
    limit = 0.15 * max(np.abs(kspace.real).max(), np.abs(kspace.imag).max())
    return np.clip(kspace.real, -limit, limit) + 1j * np.clip(kspace.imag, -limit, limit)


def motion(kspace, sigma, rng):
    """Three of the interleaved shots move by up to 3 pixels along each axis, and 3 degrees."""
    grid, kspace, images = kspace.shape[2:], kspace.copy(), scoring.to_image(kspace[0])
    for shot in rng.choice(SHOTS, 3, replace=False):
        down, right, degrees = rng.uniform(-3, 3, 3)
        ky, kx = (each[shot::SHOTS] for each in np.meshgrid(*(np.arange(n) / n - 0.5 for n in grid), indexing="ij"))
        turned = (kx + 1j * ky) * np.exp(1j * np.radians(degrees))
        nufft = cs.operators.NonuniformFourier((np.stack([turned.imag, turned.real], -1) + 0.5) % 1 - 0.5, grid)
        ramp = np.exp(-2j * np.pi * (ky * down + kx * right))
        kspace[0, :, shot::SHOTS] = [nufft(image) * ramp for image in images]
    return kspace


def stray_readouts(kspace, sigma, rng):
    """A navigator under another line's number, and a line of the wrong sign."""
    kspace, centre = kspace.copy(), kspace.shape[2] // 2
    kspace[:, :, centre + 19] = kspace[:, :, centre]
    kspace[:, :, centre - 4] *= -1
    return kspace


DAMAGES = {
    "a noisy coil": [noisy],
    "interference": [interference],
    "clipping": [clipping],
    "motion": [motion],
    "stray readouts": [stray_readouts],
    "a noisy coil and interference": [noisy, interference],
    "a noisy coil and clipping": [noisy, clipping],
    "interference and clipping": [interference, clipping],
}


def before_and_after(full, steps, seed):
    """The images and their PSNR: of the clean scan, and of the damaged one without and with the corrections."""
    rng, damaged, mask = np.random.default_rng(seed), full, cs.sampling.mask("random-lines", full.shape[2:], 3)
    for step in steps:
        damaged = step(damaged, full[..., :8, :8].std(), rng)
    clean = np.delete(full, BAD_COIL, 1) if noisy in steps else full
    shots = {"shots": np.arange(full.shape[2]) % SHOTS} if motion in steps else {}
    runs = (clean, {}), (damaged, {"corrections": False}), (damaged, shots)
    images = [cs.reconstruct((kspace * mask).astype("c8"), axes=AXES, **options).image for kspace, options in runs]
    return images, [scoring.score(image, clean)[0] for image in images]


def cost_on_clean_scan(kspace):
    """Whether anything was said or changed, and the corrections' time as a fraction of the rest."""
    scan, seconds = cs.io.from_array(kspace, axes=AXES), []
    for _ in range(3):
        acquisition, began = Acquisition.of(scan, 0), time.process_time()
        with remarks.collected() as said:
            changed = correct(acquisition).samples is not acquisition.samples
        seconds.append(time.process_time() - began)
    began = time.process_time()
    cs.reconstruct(kspace, axes=AXES, corrections=False, threads=1)
    return changed or bool(said.notes or said.warnings), min(seconds) / (time.process_time() - began)


def draw(results, path):
    from matplotlib.figure import Figure

    figure = Figure((11, 5.7), layout="constrained")
    for axes, (title, (images, scores)) in zip(figure.subplots(2, len(results)).T, results.items(), strict=True):
        white = np.percentile(np.abs(images[0]), 99.5)
        for axis, image, score, label in zip(axes, images[1:], scores[1:], (title, "corrected"), strict=True):
            axis.imshow(np.abs(image)[0, 26:240, 22:194], cmap="gray", vmin=0, vmax=white)
            axis.set_title(f"{label}: {score:.1f} dB", fontsize=10)
            axis.set_axis_off()
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    folder = measuring.parser(__doc__).parse_args().data / "mri"
    warnings.simplefilter("ignore")
    print_header("PSNR at 3×: clean, damaged, corrected", "damage", *SCANS)
    pictures = {}
    for seed, (name, steps) in enumerate(DAMAGES.items()):
        results = [before_and_after(np.load(folder / f"{scan}.npy"), steps, seed) for scan in SCANS]
        print_row(name, *(", ".join(f"{score:.1f}" for score in scores) for _, scores in results))
        pictures |= {name: results[0]} if len(steps) == 1 else {}
    draw(pictures, "corrections.png")

    scans = map(np.load, sorted(folder.glob("*.npy")))
    cases = [(full, each) for full in scans for each in scoring.patterns(full) + scoring.REGULAR * (full.shape[1] > 3)]
    touched, costs = np.transpose([cost_on_clean_scan(scoring.undersample(*case)) for case in cases])
    print_header("Clean scans", "cases", "changed or remarked on", "added CPU time: median", "most")
    print_row(len(cases), int(touched.sum()), f"{np.median(costs):.1%}", f"{costs.max():.1%}")
