"""The ghost that is left in the real EPI scans, and a spiral in an inhomogeneous field, by the direct sum."""

from pathlib import Path

import measuring
import numpy as np
import scoring
from measuring import print_header, print_row
from scipy import ndimage

import cs_imaging as cs

EPI = ("siemens_epi", "pulseq_epi", "pulseq_epi_long_readouts")


def reconstructed(data, name, **options):
    sequence = data / "sequences" / f"{name}.seq"
    result = cs.reconstruct(sequence.with_suffix(".dat"), sequence=sequence if sequence.exists() else None, **options)
    return np.abs(result.image)


def ghost(image, corrected):
    """The mean where only the ghost would lie, over that of the object, both less the background."""
    bright = corrected > 0.25 * np.percentile(corrected, 99)
    near = ndimage.binary_dilation(ndimage.binary_fill_holes(bright), iterations=2)
    shifted, near_shifted = (np.roll(each, len(each) // 2, 0) for each in (bright, near))
    background = np.percentile(image[~near], 10) if (near | near_shifted).all() else image[~near & ~near_shifted].mean()
    return (image[shifted & ~near].mean() - background) / (image[bright].mean() - background)


def spiral(data, size=96, interleaves=6, length=1875, dwell=8e-6):
    """The true image, and its reconstructions with no field, in ±120 Hz, and with the map of that field."""
    full = np.load(data / "mri" / "brain_t1_7coil.npy")[0]
    coils = scoring.to_image(full[:, *(slice((n - size) // 2, (n + size) // 2) for n in full.shape[1:])])
    y, x = (np.indices((size, size)) - size // 2) / size
    coils = coils * (np.hypot(x, y) < 0.5)
    field, along = 120 * np.sin(5 * y + 2 * x), np.sqrt(np.arange(length) / length)
    path = along / 2 * np.exp(2j * np.pi * (size / 2 * along + np.arange(interleaves)[:, None]) / interleaves)
    points, times = np.stack([path.imag, path.real], -1), dwell * np.arange(length)
    noise = np.random.default_rng(0).standard_normal((len(coils), *path.shape, 2)) @ [1, 1j]

    def measured(field):
        cycles = (size * each @ [y.ravel(), x.ravel()] + np.outer(times, field) for each in points)
        waves = (np.exp(-2j * np.pi * each.astype(np.float32)) for each in cycles)
        samples = np.stack([coils.reshape(len(coils), -1) @ each.T for each in waves], 1) / size
        return samples + 0.005 * np.abs(coils).max() * noise

    def image(samples, **options):
        return np.abs(cs.reconstruct(samples, trajectory=points, matrix=size, **options).image)

    blurred, truth = measured(field), np.linalg.norm(coils, axis=0)
    return truth, image(measured(0 * field)), image(blurred), image(blurred, field_map=field, dwell=dwell)


def draw(pairs, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.4 * len(pairs), 5), layout="constrained")
    for column, (title, images) in zip(figure.subplots(2, len(pairs)).T, pairs.items(), strict=True):
        column[0].set_title(title, fontsize=10)
        for axes, image, label in zip(column, images, ("before", "after"), strict=True):
            axes.imshow((image / np.percentile(image, 99.8)) ** 0.7, cmap="gray", vmin=0, vmax=1)
            axes.set(xticks=[], yticks=[], ylabel=label if title == next(iter(pairs)) else "")
    figure.savefig(path, dpi=90)


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--picture", type=Path, metavar="FILE", help="draw each before and after")
    arguments = parser.parse_args()
    data = arguments.data
    pairs = {name: (reconstructed(data, name, corrections=False), reconstructed(data, name)) for name in EPI}
    print_header("The ghost", "scan", "--no-corrections", "default")
    for name, (before, after) in pairs.items():
        print_row(name, f"{ghost(before, after):.1%}", f"{ghost(after, after):.1%}")
    truth, *images = spiral(data)
    print_header("A 15 ms spiral", "", "no field", "±120 Hz", "with --field-map")
    print_row("PSNR", *(f"{10 * np.log10(truth.max() ** 2 / np.mean((each - truth) ** 2)):.1f}" for each in images))
    if arguments.picture:
        from twixtools import read_twix

        stored = read_twix(str(data / "sequences" / "pulseq_segmented.dat"), verbose=False, parse_pmu=False)[-1]["mdb"]
        in_order = np.abs(scoring.to_image(np.array([line.data[0] for line in stored if line.is_image_scan()])))
        shown = {"EPI, with navigators": pairs["siemens_epi"], "EPI, with none": pairs["pulseq_epi"]}
        shown |= {"--sequence": (in_order, reconstructed(data, "pulseq_segmented")), "--field-map": images[1:]}
        draw(shown, arguments.picture)


if __name__ == "__main__":
    main()
