"""PSNR and SSIM on the real scans, against BART and SigPy, each tuned against the answer for each case."""

import json
import tempfile
from pathlib import Path

import measuring
import numpy as np
import peers
import scoring
from measuring import print_header, print_row

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

OURS = {
    "`auto`": {},
    "`effort=fast`": {"effort": "fast"},
    "`wavelet-groups`": {"method": "wavelet-groups"},
    "`patch-groups`": {"method": "patch-groups"},
}
STRENGTHS = (0.5, 0.7, 1, 1.4, 2)


def ours(full, pattern, **options):
    return cs.reconstruct(scoring.undersample(full, pattern), axes="contrast,coil,y,x", **options)


def best_sigpy(full, pattern):
    """Its weight doubles or halves while the PSNR rises. It takes each contrast on its own."""
    contrasts = scoring.undersample(full, pattern)
    maps, tried = [peers.sigpy_maps(kspace) for kspace in contrasts], {}

    def psnr(power):
        if power not in tried:
            images = [
                peers.sigpy_image(k, m, 2.0**power) * np.abs(k).max() for k, m in zip(contrasts, maps, strict=True)
            ]
            tried[power] = scoring.score(np.nan_to_num(images), full)
        return tried[power][0]

    power = -13
    for direction in (1, -1):
        while psnr(power + direction) > psnr(power) + 0.01:
            power += direction
    return max(tried.values())


def table(title, cases, with_sigpy):
    """`cases` maps a name and a pattern to the full k-space and BART's best."""
    names, margins = [*OURS, *["SigPy"] * with_sigpy], []
    print_header(title, "scan", "mask", "BART (dB)", *names)
    for (name, pattern), (full, bart) in cases.items():
        scores = [scoring.score(ours(full, pattern, **options).image, full) for options in OURS.values()]
        scores += [best_sigpy(full, pattern)] if with_sigpy else []
        margins.append(np.subtract(scores, (bart["psnr"], bart["ssim"])))
        print_row(name, pattern, f"{bart['psnr']:.1f}", *(f"{psnr:+.1f}" for psnr, _ in margins[-1]))
    psnr, ssim = np.transpose(margins)
    print_row("**mean**", "", "", *(f"**{value:+.2f}**" for value in psnr.mean(1)))
    print_row("**worst**", "", "", *(f"**{value:+.2f}**" for value in psnr.min(1)))
    print_row("mean SSIM", "", "", *(f"{value:+.3f}" for value in ssim.mean(1)))


def other_noise_levels(scans):
    """Real scans with noise added, and a real image seen by simulated coils with almost none."""
    rng = np.random.default_rng(0)

    def noisy(full, share):
        level = share * np.percentile(np.linalg.norm(scoring.to_image(full), axis=1), 99)
        return (full + level * rng.standard_normal((*full.shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)

    head = np.abs(scoring.to_image(scans["brain_t2_1coil"][0, 0, 48:208, 90:250]))
    made = {
        "7 coils, 4% noise added": noisy(scans["brain_t1_7coil"], 0.04),
        "1 coil, 5% noise added": noisy(scans["brain_t2_1coil"], 0.05),
        "16 simulated coils, 0.05% noise": noisy(coil_kspace(head, 16)[None], 0.0005),
    }
    return {
        (name, mask): (full, scoring.best_bart(full, mask))
        for name, full in made.items()
        for mask in scoring.patterns(full)[::2]
    }


def leave_one_out(cases):
    """Choose a factor on the threshold of `auto` on five scans, and score it on the sixth."""
    gains = {}
    for (name, pattern), (full, bart) in cases.items():
        first = ours(full, pattern)
        runs = (first.options | {"threshold": factor * first.options["threshold"]} for factor in STRENGTHS)
        scores = [scoring.score(ours(full, pattern, method=first.method, **run).image, full)[0] for run in runs]
        gains.setdefault(name, []).append(np.subtract(scores, bart["psnr"]))
    print_header("Leaving one scan out", "scan", "factor chosen on the others", "dB above BART", "at factor 1")
    for name, own in gains.items():
        chosen = np.mean([rows for other, rows in gains.items() if other != name], axis=(0, 1)).argmax()
        print_row(name, STRENGTHS[chosen], *(f"{np.mean(own, 0)[i]:+.2f}" for i in (chosen, STRENGTHS.index(1))))


def draw(full, path, pattern="points8"):
    from matplotlib.figure import Figure

    samples, truth = scoring.undersample(full, pattern), np.linalg.norm(scoring.to_image(full[0]), axis=0)
    with tempfile.TemporaryDirectory() as folder:
        scoring.write_cfl(f"{folder}/k0", samples / np.abs(samples).max())
        peers.bart_slices(folder, 1)  # for this case, these are BART's best settings
        images = {"full scan": truth, "zero-filled": ours(full, pattern, method="zero-filled").image[0]}
        images["BART, tuned"] = scoring.read_cfl_image(f"{folder}/x0")[0]
    images |= {"auto": ours(full, pattern).image[0], "patch-groups": ours(full, pattern, effort="best").image[0]}
    figure, white, head = Figure((11, 6), layout="constrained"), np.percentile(truth, 99.9), np.s_[36:230, 30:186]
    for (above, below), (title, image) in zip(figure.subplots(2, len(images)).T, images.items(), strict=True):
        image = np.abs(image) * (np.abs(image) * truth).sum() / (np.abs(image) ** 2).sum()
        above.imshow(image[head], cmap="gray", vmin=0, vmax=white)
        above.set_title(title if title == "full scan" else f"{title}: {scoring.score(image, full)[0]:.1f} dB")
        if title == "full scan":
            below.imshow(scoring.mask(pattern, truth.shape), cmap="gray")
        else:
            below.imshow(np.abs(image - truth)[head], cmap="inferno", vmin=0, vmax=white / 8)
        below.set_title("samples kept: 1 in 8" if title == "full scan" else "error × 8")
        above.set_axis_off()
        below.set_axis_off()
    figure.savefig(path, dpi=100)


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=["scans", "noise", "leave-one-out", "picture"])
    parser.add_argument("--no-sigpy", action="store_true", help="leave out SigPy, whose tuning takes minutes")
    parser.add_argument("--picture", type=Path, default="error-maps.png")
    arguments = parser.parse_args()
    folder, chosen = arguments.data / "mri", arguments.only or ["scans", "noise", "leave-one-out", "picture"]
    scans, record = {path.stem: np.load(path) for path in sorted(folder.glob("*.npy"))}, folder / "bart_best.json"
    known = json.loads(record.read_text()) if record.exists() else {}
    cases = {
        (name, pattern): (full, known.get(name, {}).get(pattern) or scoring.best_bart(full, pattern))
        for name, full in scans.items()
        for pattern in scoring.patterns(full)
    }
    if "scans" in chosen:
        table("Decibels above BART", cases, not arguments.no_sigpy)
    if "noise" in chosen:
        table("Far noisier and far cleaner scans", other_noise_levels(scans), False)
    if "leave-one-out" in chosen:
        leave_one_out(cases)
    if "picture" in chosen:
        draw(scans["brain_t1_7coil"], arguments.picture)


if __name__ == "__main__":
    main()
