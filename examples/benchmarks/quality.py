"""Decibels above BART on the real scans. BART is tuned against the answer for each case, and gets our last step."""

import subprocess
import warnings
from pathlib import Path

import measuring
import numpy as np
import peers
import scoring
from measuring import COMMAND, print_header, print_row

import cs_imaging as cs


def ours(full, pattern, method="auto", **options):
    """The reference is a root sum of squares, so the result is one too."""
    samples = scoring.undersample(full, pattern)
    return cs.reconstruct(samples, method, axes="contrast,coil,y,x", combine="rss", **options)


def table(cases, contenders, each_case):
    """`contenders` maps a column's title to the keywords of `ours`."""
    leads, warned = {"random": [], "regular": []}, np.zeros(len(contenders), int)
    print_header("Decibels above BART", "scan", "mask", "BART (dB)", *contenders)
    for name, pattern, full, bart in cases:
        with warnings.catch_warnings(action="ignore"):
            results = [ours(full, pattern, **options) for options in contenders.values()]
        lead = np.subtract([scoring.score(result.image, full) for result in results], (bart["psnr"], bart["ssim"]))
        leads["regular" if pattern in scoring.REGULAR else "random"].append(lead)
        warned += [bool(result.warnings) for result in results]
        if each_case:
            print_row(name, pattern, f"{bart['psnr']:.1f}", *(f"{psnr:+.1f}" for psnr in lead[:, 0]))
    for kind, own in leads.items():
        if own:
            (psnr, ssim), masks = np.transpose(own), f"{len(own)} {kind}"
            print_row("**mean**", masks, "", *(f"**{value:+.2f}**" for value in psnr.mean(1)))
            print_row("**worst**", masks, "", *(f"**{value:+.2f}**" for value in psnr.min(1)))
            print_row("mean SSIM", masks, "", *(f"{value:+.4f}" for value in ssim.mean(1)))
    print_row("runs that warned", "", "", *warned)


def study(cases, folder):
    """One `cs-imaging compare` over the whole scans at `points4`, with BART's images as a row."""
    for part in "scans", "full", "bart":
        (folder / part).mkdir(parents=True, exist_ok=True)
    for name, pattern, full, bart in cases:
        if pattern == "points4" and "@" not in name:
            samples = scoring.undersample(full, pattern)
            for part, array in ("scans", samples), ("full", full), ("bart", peers.bart_image(samples, bart["setting"])):
                np.save(folder / part / f"{name}.npy", array)
    inputs = sorted(str(path.relative_to(folder)) for path in (folder / "scans").iterdir())
    flags = "--axes contrast,coil,y,x --truth full --result BART=bart --baseline BART -o table.md -o report.html"
    subprocess.run([*COMMAND, "compare", *inputs, *flags.split()], cwd=folder, check=True)


def draw(cases, path):
    """The 7-coil brain at eightfold undersampling."""
    full, bart = next((full, bart) for *case, full, bart in cases if case == ["brain_t1_7coil", "points8"])
    samples = scoring.undersample(full, "points8")
    results = {"BART, tuned": peers.bart_image(samples, bart["setting"])}
    methods = {"zero-filled": "zero-filled", "auto": "auto", "effort=best": cs.solvers.Auto(effort="best")}
    cs.compare(samples, methods, truth=full, results=results, axes="contrast,coil,y,x", error=False).save(path)


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto"], help="a column for each NAME or NAME@TRANSFORM")
    parser.add_argument("--efforts", nargs="+", choices=["fast", "normal", "best"], help="a column for each, of auto")
    parser.add_argument("--cases", action="store_true", help="print each case too")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth case")
    parser.add_argument("--study", type=Path, metavar="FOLDER", help="instead, run the default comparison there")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="instead, draw one case with its errors")
    arguments = parser.parse_args()
    cases = list(scoring.cases(arguments.data))[:: arguments.every]
    if arguments.study:
        study(cases, arguments.study)
    elif arguments.picture:
        draw(cases, arguments.picture)
    elif arguments.efforts:
        table(cases, {f"`effort={effort}`": {"effort": effort} for effort in arguments.efforts}, arguments.cases)
    else:
        table(cases, {f"`{method}`": {"method": method} for method in arguments.methods}, arguments.cases)


if __name__ == "__main__":
    main()
