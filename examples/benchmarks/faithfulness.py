"""Plant a small feature in a real scan, and see how much of it each method keeps, and where else it shows."""

from functools import partial

import measuring
import numpy as np
import peers
import scoring
from measuring import print_header, print_row
from quality import ours
from scipy import ndimage

import cs_imaging as cs

OURS = {f"`effort={effort}`": {"effort": effort} for effort in ("normal", "fast", "best")}
SCANS = ("brain_t1_7coil", "brain_flash_16coil", "brain_mprage_4coil")


def lesion_pixels(full, count=12):
    """In the flattest bright tissue. A lesion is three pixels in the shape of an L."""
    image, corners = magnitude(full)[0], []
    mean = ndimage.uniform_filter(image, 7)
    spread = np.sqrt(np.maximum(ndimage.uniform_filter(image**2, 7) - mean**2, 0))
    cost = np.where(mean > 0.3 * np.percentile(image, 99), spread / mean, np.inf)
    for _ in range(count):
        corners.append(np.unravel_index(cost.argmin(), cost.shape))
        cost[tuple(slice(max(at - 10, 0), at + 11) for at in corners[-1])] = np.inf
    return tuple(
        np.transpose([(y + down, x + across) for y, x in corners for down, across in ((0, 0), (0, 1), (1, 0))])
    )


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


def bart(full, pattern, setting):
    """At its best settings for this case, brought to the scan's scale."""
    image = np.abs(peers.bart_image(scoring.undersample(full, pattern), setting))
    return image * (image * magnitude(full)).sum() / (image**2).sum()


def lesions(folder):
    known, rows = {(name, mask): best for name, mask, _, best in scoring.cases(folder.parent)}, []
    print_header("The share of a 10% lesion that is kept, as a mean over three masks", "scan", "BART", *OURS)
    for name in SCANS:
        where = lesion_pixels(full := np.load(folder / f"{name}.npy"))
        marked, kept = planted(full, where, 0.1), []
        for mask in scoring.patterns(full):
            methods = [partial(bart, pattern=mask, setting=known[name, mask]["setting"])]
            methods += [lambda k, mask=mask, own=own: ours(k, mask, **own).image for own in OURS.values()]
            kept.append([share_kept(method, full, marked, where)[0] for method in methods])
        rows.append(np.mean(kept, 0))
        print_row(name, *(f"{share:.1%}" for share in rows[-1]))
    print_row("**mean**", *(f"**{share:.1%}**" for share in np.mean(rows, 0)))


def echoes(full):
    y, x = np.unravel_index(ndimage.minimum_filter(magnitude(full)[1], 9).argmax(), full.shape[2:])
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
    lesions(folder)
    echoes(np.load(folder / "phantom_3echo.npy"))
