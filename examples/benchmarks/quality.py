"""PSNR and SSIM on the real scans, against BART and SigPy, each tuned against the answer for each case."""

import json
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import harder
import measuring
import numpy as np
import peers
import scoring
from measuring import COMMAND, print_header, print_row

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace
from cs_imaging.methods.default import constants
from cs_imaging.operators import rotation

OURS = {
    "`auto`": {},
    "`effort=fast`": {"effort": "fast"},
    "`effort=best`": {"effort": "best"},
}
PARTS = ("scans", "harder", "noise", "leave-one-out", "study", "picture")
VARIANTS = {
    "the constants as they are": (constants, {"OF_MEAN": constants.OF_MEAN}),
    "a lower threshold for several coils": (constants, {"OF_MEAN": 0.55}),
    "a higher threshold for several coils": (constants, {"OF_MEAN": 0.9}),
    "a lower threshold for one coil": (constants, {"FEW_COILS": replace(constants.FEW_COILS, of_texture=0.75)}),
    "a higher threshold for one coil": (constants, {"FEW_COILS": replace(constants.FEW_COILS, of_texture=1.3)}),
    "shorter steps": (constants, {"PATCH_STEP": replace(constants.PATCH_STEP, length=1.15, momentum=0.7)}),
    "more memory": (constants, {"PATCH_STEP": replace(constants.PATCH_STEP, memory=0.65)}),
    "one width for the phase": (rotation, {"_NARROWEST": 4, "_WIDEST": 4}),
}


def ours(full, pattern, separate=None, **options):
    if separate is not None:
        return cs.reconstruct(separate[0], axes="contrast,coil,y,x", calibration=separate[1][0], **options)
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
    """`cases` maps a name and a pattern to the full k-space, BART's best, and any separately calibrated samples."""
    names, margins = [*OURS, *["SigPy"] * with_sigpy], []
    print_header(title, "scan", "mask", "BART (dB)", *names)
    for (name, pattern), (full, bart, separate) in cases.items():
        scores = [scoring.score(ours(full, pattern, separate, **options).image, full) for options in OURS.values()]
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
        (name, mask): (full, scoring.best_bart(full, mask), None)
        for name, full in made.items()
        for mask in scoring.patterns(full)[::2]
    }


def leave_one_out(cases):
    """Choose among variants of the constants on eight scans, and score that choice on the ninth."""
    gains = []
    for module, changes in VARIANTS.values():
        with mock.patch.multiple(module, **changes):
            gains.append(
                [
                    scoring.score(ours(full, mask).image, full)[0] - bart["psnr"]
                    for (_, mask), (full, bart, _) in cases.items()
                ]
            )
    gains, scans, left_out = np.array(gains), np.array([name for name, _ in cases]), []
    print_header("Leaving one scan out", "scan", "chosen on the others", "dB above BART")
    for name in dict.fromkeys(scans):
        chosen = gains[:, scans != name].mean(1).argmax()
        left_out += list(gains[chosen, scans == name])
        print_row(name, list(VARIANTS)[chosen], f"{gains[chosen, scans == name].mean():+.2f}")
    print_row("**mean, worst**", "", f"**{np.mean(left_out):+.2f}, {np.min(left_out):+.2f}**")


def study(cases, folder):
    """Files for one `cs-imaging compare` over the scans at fourfold undersampling, with BART's images as a row."""
    for part in "scans", "full", "bart":
        (folder / part).mkdir(parents=True, exist_ok=True)
    for (name, pattern), (full, bart, _) in cases.items():
        if pattern == "points4":
            samples = scoring.undersample(full, pattern)
            for part, array in ("scans", samples), ("full", full), ("bart", peers.bart_image(samples, bart["setting"])):
                np.save(folder / part / f"{name}.npy", array)
    inputs = sorted(str(path.relative_to(folder)) for path in (folder / "scans").iterdir())
    flags = "--axes contrast,coil,y,x --truth full --result BART=bart --baseline BART -o table.md -o report.html"
    subprocess.run([*COMMAND, "compare", *inputs, *flags.split()], cwd=folder, check=True)


def draw(full, path, pattern="points8"):
    from matplotlib.figure import Figure

    samples, truth = scoring.undersample(full, pattern), np.linalg.norm(scoring.to_image(full[0]), axis=0)
    with tempfile.TemporaryDirectory() as folder:
        scoring.write_cfl(f"{folder}/k0", samples / np.abs(samples).max())
        peers.bart_slices(folder, 1)  # for this case, these are BART's best settings
        images = {"full scan": truth, "zero-filled": ours(full, pattern, method="zero-filled").image[0]}
        images["BART, tuned"] = scoring.read_cfl_image(f"{folder}/x0")[0]
    images |= {"auto": ours(full, pattern).image[0], "effort=best": ours(full, pattern, effort="best").image[0]}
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


def known_cases(scans, record):
    known = json.loads(record.read_text())
    return {(name, mask): (scans[name], bart, None) for name, own in known.items() for mask, bart in own.items()}


def harder_cases(scans, folder):
    """Regular lines, and those of `harder`. BART's best on those is kept beside this file, from `scoring.best_bart`."""
    known = json.loads(Path(__file__).with_name("bart_harder.json").read_text())
    made = {key: (full, known[key[0]][key[1]], separate) for key, (full, separate) in harder.cases(scans).items()}
    return known_cases(scans, folder / "bart_regular.json") | made


def real_scans(folder):
    return {path.stem: np.load(path) for path in sorted(folder.glob("*.npy"))}


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--no-sigpy", action="store_true", help="leave out SigPy, whose tuning takes minutes")
    parser.add_argument("--picture", type=Path, default="error-maps.png")
    parser.add_argument("--study", type=Path, default="study", help="the folder for the files of that part")
    arguments = parser.parse_args()
    scans = real_scans(folder := arguments.data / "mri")
    cases = known_cases(scans, folder / "bart_best.json")
    parts = {
        "scans": lambda: table("Decibels above BART", cases, not arguments.no_sigpy),
        "harder": lambda: table("Regular lines, and harder cases", harder_cases(scans, folder), False),
        "noise": lambda: table("Far noisier and far cleaner scans", other_noise_levels(scans), False),
        "leave-one-out": lambda: leave_one_out(cases),
        "study": lambda: study(cases, arguments.study),
        "picture": lambda: draw(scans["brain_t1_7coil"], arguments.picture),
    }
    for part in arguments.only:
        parts[part]()


if __name__ == "__main__":
    main()
