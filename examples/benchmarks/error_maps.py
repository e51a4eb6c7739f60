"""How well the error map and `expected_psnr` foretell the true error, and a picture of a failure with its map."""

import warnings

import measuring
import numpy as np
import scoring
from measuring import print_header, print_row, timed
from scipy import ndimage, stats
from skimage import data

import cs_imaging as cs
from cs_imaging.imaging.simulation import simulate

PICTURES = ("astronaut", "coffee", "chelsea", "rocket")
SAMPLINGS = (("fourier", 0.25, 0), ("pixels", 0.3, 0), ("hadamard", 0.3, 0.02))


def judged(result, image, truth, inside, error, runs):
    """All arrays are (channel, y, x)."""
    true = ndimage.gaussian_filter((image - truth) ** 2, 1.5, axes=(1, 2))
    edges = ndimage.gaussian_filter(sum(np.gradient(image, axis=axis) ** 2 for axis in (1, 2)), 1.5, axes=(1, 2))
    ranks = (stats.spearmanr(guess[:, inside].ravel(), true[:, inside].ravel())[0] for guess in (error, edges))
    return result.expected_psnr + 10 * np.log10(np.mean((image - truth)[:, inside] ** 2)), *ranks, runs


def with_cost(measured, **options):
    result, seconds = timed(cs.reconstruct, measured, error=True, **options)
    return result, seconds / timed(cs.reconstruct, measured, **options)[1]


def truth_of(full):
    truth = np.linalg.norm(scoring.to_image(full), axis=1)
    smooth = ndimage.gaussian_filter(truth.max(0), 2)
    return truth / truth.max(), ndimage.binary_fill_holes(smooth > 0.12 * np.percentile(smooth, 99))


def on_scans(folder):
    for full in map(np.load, sorted(folder.glob("*.npy"))):
        truth, inside = truth_of(full)
        for pattern in scoring.patterns(full):
            result, runs = with_cost(scoring.undersample(full, pattern), axes="contrast,coil,y,x", combine="rss")
            image = np.abs(result.image)
            image *= (image * truth)[:, inside].sum() / (image**2)[:, inside].sum()
            yield judged(result, image, truth, inside, result.error, runs)


def on_pictures():
    for name in PICTURES:
        truth = getattr(data, name)()[100:228, 180:308] / 255
        for sampling, ratio, noise in SAMPLINGS:
            result, runs = with_cost(simulate(truth, sampling, ratio, noise=noise))
            image, own, error = (np.moveaxis(each, 2, 0) for each in (result.image, truth, result.error))
            yield judged(result, image, own, np.ones(truth.shape[:2], bool), error, runs)


def draw(full, path):
    from matplotlib.figure import Figure

    columns = np.arange(full.shape[-1]) - full.shape[-1] // 2
    with warnings.catch_warnings(action="ignore"):
        result = cs.reconstruct(full[0] * ((columns % 11 == 0) | (np.abs(columns + 0.5) < 4.5)), error=True)
    truth, image = np.linalg.norm(scoring.to_image(full[0]), axis=0), np.abs(result.image)
    panels = {"full scan": truth, "every 11th line, and the central 4%": image}
    panels |= {"--error": result.error, "true error": np.abs(image - truth)}
    figure, white = Figure((11, 3.7), layout="constrained"), np.percentile(truth, 99.9)
    for axis, (title, values) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        shades = {"cmap": "inferno", "vmax": white / 3} if "error" in title else {"cmap": "gray", "vmax": white}
        axis.imshow(values[36:230, 30:186], vmin=0, **shades)
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    folder = measuring.parser(__doc__).parse_args().data / "mri"
    print_header("The error map", "cases", "within 1.5 dB", "rank correlation", "that of the edges", "cost in runs")
    for title, rows in ("scans", on_scans(folder)), ("colour pictures", on_pictures()):
        miss, ours, edges, runs = np.transpose(list(rows))
        near = f"{np.sum(np.abs(miss) <= 1.5)} of {len(miss)}"
        print_row(title, near, f"{ours.mean():.2f}", f"{edges.mean():.2f}", f"{np.median(runs):.1f}")
    draw(np.load(folder / "brain_t1_7coil.npy"), "failure.png")
