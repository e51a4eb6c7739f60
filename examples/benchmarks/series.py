"""Series against `bart pics`, which gets 150 iterations, the true coil maps and its weight tuned against the answer."""

import json
import tempfile
from functools import partial
from pathlib import Path

import measuring
import numpy as np
import peers
import scoring
import series_cases
from measuring import COMMAND, print_header, print_row, timed, whole_process

import cs_imaging as cs

AXES = "time,coil,y,x"


def cases(data, jumps=False):
    """Each series' name, a pattern, the full scan, and what `series_cases.best_bart` found for it."""
    record = data / "series" / ("bart_jumps.json" if jumps else "bart_best.json")
    for name, patterns in json.loads(record.read_text()).items():
        images = np.load(data / "series" / f"{name}.npy").astype(np.float32)
        full = series_cases.scan(series_cases.with_jumps(images) if jumps else images)
        yield from ((name, pattern, full, best) for pattern, best in patterns.items())


def ours(samples, method="auto"):
    return cs.reconstruct(samples, method, axes=AXES, combine="rss").image


def bart(samples, setting):
    """One run's image, and the same with the measured samples put back."""
    maps = series_cases.coil_maps(samples.shape[-2:])
    with tempfile.TemporaryDirectory() as folder:
        scoring.write_cfl(f"{folder}/maps", maps[None])
        scoring.write_cfl(f"{folder}/k", samples / np.abs(samples).max())
        peers.bart(folder, f"pics -S {setting} k maps x")
        image = np.nan_to_num(scoring.read_cfl_image(f"{folder}/x"))
    return image, scoring.with_samples_back(image, maps, samples)


def quality(arguments, jumps):
    title, leads = "Decibels above BART" + ", with jumps in contrast and phase" * jumps, []
    print_header(title, "series", "mask", "BART (dB)", *(f"`{method}`" for method in arguments.methods))
    for name, pattern, full, best in list(cases(arguments.data, jumps))[:: arguments.every]:
        samples, theirs = series_cases.undersample(full, pattern), best["psnr"]
        if arguments.last_step:
            theirs = max(scoring.score(image, full)[0] for image in bart(samples, best["setting"]))
        leads.append([scoring.score(ours(samples, method), full)[0] - theirs for method in arguments.methods])
        print_row(name, pattern, f"{theirs:.1f}", *(f"{lead:+.1f}" for lead in leads[-1]))
    for label, summary in ("mean", np.mean), ("worst", np.min):
        print_row(f"**{label}**", "", "", *(f"**{lead:+.2f}**" for lead in summary(leads, 0)))


def event(arguments, frame=9, corners=((50, 60), (70, 72), (80, 50), (64, 90))):
    """The share of a brief event that shows in its frame, and in the two beside it, as a mean over four places."""
    print_header("A brief event", "mask", "program", "kept", "leak into the two neighbours")
    for _, pattern, full, best in list(cases(arguments.data))[: 3 : arguments.every]:
        marked = full
        for corner in corners:
            marked = series_cases.with_event(marked, frame, corner)
        truth = (magnitude(marked) - magnitude(full))[frame]
        programs = {"BART": lambda samples, setting=best["setting"]: bart(samples, setting)[1], "`auto`": ours}
        for name, program in programs.items():
            images = [fitted(program(series_cases.undersample(k, pattern)), k) for k in (marked, full)]
            shares = [
                np.mean([change[y : y + 3, x : x + 3].sum() / truth[y : y + 3, x : x + 3].sum() for y, x in corners])
                for change in np.subtract(*images)
            ]
            print_row(pattern, name, f"{shares[frame]:.0%}", f"{shares[frame - 1] + shares[frame + 1]:.0%}")


def speed(arguments):
    _, pattern, full, best = next(cases(arguments.data))
    samples = series_cases.undersample(full, pattern)
    with tempfile.TemporaryDirectory() as folder:
        np.save(scan := Path(folder, "k.npy"), samples)
        seconds, memory = whole_process(*COMMAND, "reconstruct", scan, "--axes", AXES, "-o", Path(folder, "x.npy"))
    print_header("Whole process, on all cores", "mask", "BART (s)", "`auto` (s)", "peak MB")
    print_row(pattern, f"{timed(bart, samples, best['setting'])[1]:.1f}", f"{seconds:.1f}", f"{memory:.0f}")


def magnitude(full):
    return np.linalg.norm(scoring.to_image(full), axis=1)


def fitted(image, full):
    """The magnitude, on the scale of the full scan."""
    image = np.abs(image)
    return image * (image * magnitude(full)).sum() / (image**2).sum()


PARTS = {"cines": partial(quality, jumps=False), "jumps": partial(quality, jumps=True), "event": event, "speed": speed}

if __name__ == "__main__":
    parser = measuring.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=["cines", "jumps"])
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only every Nth case")
    parser.add_argument("--last-step", action="store_true", help="run BART again, and put the measured samples back")
    arguments = parser.parse_args()
    for part in arguments.only:
        PARTS[part](arguments)
