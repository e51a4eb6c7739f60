"""Plant a small feature in a real scan, and see how much of it each method keeps, and where else it shows."""

import tempfile

import measuring
import numpy as np
import peers
import scoring
from measuring import print_header, print_row
from quality import OURS, ours

import cs_imaging as cs

# Places in the white matter of the 7-coil brain. A lesion is three pixels in the shape of an L.
PLACES = [(y, x) for y in (92, 112, 152, 172) for x in (82, 134)]
LESIONS = tuple(np.transpose([(y + down, x + across) for y, x in PLACES for down, across in ((0, 0), (0, 1), (1, 0))]))


def planted(full, where, contrast, echo=0):
    images = scoring.to_image(full)
    images[echo][:, *where] *= 1 + contrast
    return scoring.to_kspace(images)


def magnitude(full):
    return np.linalg.norm(scoring.to_image(full), axis=1)


def share_kept(recover, plain, marked, where, echo=0):
    """For each contrast, the change in the result over the change in the full scan."""
    change = (np.abs(recover(marked)) - np.abs(recover(plain)))[:, *where]
    return change.reshape(len(change), -1).mean(1) / (magnitude(marked) - magnitude(plain))[echo][where].mean()


def bart(full, pattern):
    """At its best settings for this scan, brought to the scan's scale."""
    samples = scoring.undersample(full, pattern)
    with tempfile.TemporaryDirectory() as folder:
        scoring.write_cfl(f"{folder}/k0", samples / np.abs(samples).max())
        peers.bart_slices(folder, 1)
        image = np.abs(scoring.read_cfl_image(f"{folder}/x0"))
    return image * (image * magnitude(full)).sum() / (image**2).sum()


def lesions(full):
    methods = {name: lambda k, mask, own=own: ours(k, mask, **own).image for name, own in OURS.items()}
    methods |= {"BART": bart, "`zero-filled`": lambda k, mask: ours(k, mask, method="zero-filled").image}
    print_header("The share of a lesion's contrast that is kept", "mask", "contrast", *methods)
    for mask in scoring.patterns(full):
        for contrast in (0.1, 0.3):
            marked = planted(full, LESIONS, contrast)
            kept = (share_kept(lambda k: method(k, mask), full, marked, LESIONS)[0] for method in methods.values())  # noqa: B023
            print_row(mask, f"{contrast:.0%}", *(f"{share:.0%}" for share in kept))


def echoes(full):
    from scipy.ndimage import minimum_filter

    y, x = np.unravel_index(minimum_filter(magnitude(full)[1], 9).argmax(), full.shape[2:])
    spot = slice(y - 2, y + 3), slice(x - 2, x + 3)
    marked = planted(full, spot, 0.5, echo=1)
    print_header("Three echoes", "mask", "jointly (dB)", "one by one (dB)", "share of a mark in echo 2 seen in 1, 2, 3")
    for mask in scoring.patterns(full):
        apart = cs.reconstruct(scoring.undersample(full, mask), axes="slice,coil,y,x").image
        kept = share_kept(lambda k, mask=mask: ours(k, mask).image, full, marked, spot, echo=1)
        scores = (scoring.score(image, full)[0] for image in (ours(full, mask).image, apart))
        print_row(mask, *(f"{psnr:.1f}" for psnr in scores), ", ".join(f"{share:.0%}" for share in kept))


if __name__ == "__main__":
    folder = measuring.parser(__doc__).parse_args().data / "mri"
    lesions(np.load(folder / "brain_t1_7coil.npy"))
    echoes(np.load(folder / "phantom_3echo.npy"))
