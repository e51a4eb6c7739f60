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
import series_peer
from measuring import COMMAND, print_header, print_row, timed, whole_process
from skimage import transform

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

AXES = "time,coil,y,x"
UPTAKE = (("cine_a", "lines6"), ("cine_b", "lines12"))
PARTS = ("cines", "uptake", "radial", "event", "recovery", "speed", "size", "picture")


class Cases:
    def __init__(self, data, record, methods):
        self.data, self.record, self.methods = data, record, methods
        self.known = json.loads((data / "series" / "bart_best.json").read_text())

    def images(self, name):
        return np.load(self.data / "series" / f"{name}.npy").astype(np.float32)

    def row(self, name, samples, full, bart, **reading):
        images = (cs.reconstruct(samples, method, axes=AXES, **reading).image for method in self.methods)
        gains = [scoring.score(image, full)[0] - bart for image in images]
        print_row(name, f"{bart:.1f}", *(f"{gain:+.1f}" for gain in gains))
        return gains

    def tuned(self, name, samples, full, low_rank=2.0**-9, variation=2.0**-9, **more):
        def score(setting):
            return scoring.score(series_peer.image(setting, samples, full.shape[-2:], **more), full)[0]

        return series_peer.Tuner(self.record, name, score).on_series(low_rank, variation)["psnr"]

    def cines(self):
        gains = []
        for name, patterns in self.known.items():
            full = series_cases.scan(self.images(name))
            for pattern, bart in patterns.items():
                gains.append(
                    self.row(f"{name}, {pattern}", series_cases.undersample(full, pattern), full, bart["psnr"])
                )
        for title, summary in ("mean", np.mean), ("worst", np.min):
            print_row(f"**{title}**", "", *(f"**{gain:+.2f}**" for gain in summary(gains, 0)))

    def uptake(self):
        for name, pattern in UPTAKE:
            full = series_cases.scan(series_cases.with_uptake(self.images(name)))
            samples, title = series_cases.undersample(full, pattern), f"{name} with uptake, {pattern}"
            self.row(title, samples, full, self.tuned(title, samples, full, 2.0**-9, 2.0**-6))

    def radial(self):
        full, title = series_cases.scan(self.images("cine_a")), "cine_a, golden angle, 8 spokes a frame"
        samples, points = series_cases.golden_angle(full)
        bart = self.tuned(title, samples, full, variation=2.0**-8, points=points)
        self.row(title, samples, full, bart, trajectory=points, matrix=full.shape[-2:])

    def event(self):
        """The share of the event that shows in its frame, and in the two beside it, as a mean over four places."""
        full, frame = series_cases.scan(self.images("cine_a")), 9
        corners, with_events = [(50, 60), (70, 72), (80, 50), (64, 90)], full
        for corner in corners:
            with_events = series_cases.with_event(with_events, frame, corner)
        truth = np.subtract(*(np.linalg.norm(scoring.to_image(k), axis=1) for k in (with_events, full)))[frame]
        print_header("A brief event", "mask", "program", "kept", "leak into the two neighbours")
        for pattern, best in self.known["cine_a"].items():
            programs = {
                "BART": partial(series_peer.image, best["setting"], shape=full.shape[-2:]),
                "`auto`": lambda samples: cs.reconstruct(samples, axes=AXES).image,
            }
            for name, program in programs.items():
                change = np.subtract(
                    *(_fitted(program(series_cases.undersample(k, pattern)), k) for k in (with_events, full))
                )
                shares = [
                    np.mean([own[y : y + 3, x : x + 3].sum() / truth[y : y + 3, x : x + 3].sum() for y, x in corners])
                    for own in change
                ]
                print_row(pattern, name, f"{shares[frame]:.0%}", f"{shares[frame - 1] + shares[frame + 1]:.0%}")

    def recovery(self):
        head = np.load(self.data / "mri" / "brain_t1_7coil.npy")[0, :, 80:176, 60:156]
        samples, series, basis = series_cases.inversion_recovery(np.linalg.norm(scoring.to_image(head), axis=0))

        def error(image):
            image = np.abs(image) * (np.abs(image * series)).sum() / (np.abs(image) ** 2).sum()
            return float(np.linalg.norm(image - np.abs(series)) / np.linalg.norm(series))

        def score(setting):
            coefficients = series_peer.image(setting, samples, series.shape[1:], basis=basis)
            return -20 * np.log10(error(np.tensordot(basis, coefficients, 1)))

        tuner = series_peer.Tuner(self.record, "inversion recovery", score)
        for setting in "-R L:3:3:{:.3g}", "-R W:3:64:{:.3g}":
            tuner.search(setting, 2.0**-14)
        print_header("Inversion recovery, 48 frames of 4 lines", "program", "relative error")
        print_row("`bart pics -B`", f"{10 ** (-tuner.best()['psnr'] / 20):.3f}")
        for name, given in ("`auto --basis`", basis), ("`auto`", None):
            print_row(name, f"{error(cs.reconstruct(samples, axes=AXES, basis=given).image):.3f}")

    def speed(self):
        full = series_cases.scan(self.images("cine_a"))
        print_header("Whole process, on all cores", "mask", "BART (s)", "`auto` (s)", "share")
        for pattern, best in self.known["cine_a"].items():
            with tempfile.TemporaryDirectory() as folder:
                samples = series_cases.undersample(full, pattern)
                files = series_peer.write_inputs(Path(folder), samples, full.shape[-2:])
                bart = timed(peers.bart, folder, f"pics -S {best['setting']} {files} x")[1]
                ours = _command(samples, Path(folder))[0]
            print_row(pattern, f"{bart:.1f}", f"{ours:.1f}", f"{ours / bart:.2f}")

    def size(self):
        frames = transform.resize(self.images("cine_a"), (40, 256, 256))
        full = np.stack([coil_kspace(frame / frames.max(), 16) for frame in frames])
        print_header("256×256, 16 coils, lines6", "frames", "seconds", "peak MB")
        for count in 4, 40:
            with tempfile.TemporaryDirectory() as folder:
                seconds, memory = _command(series_cases.undersample(full[:count], "lines6"), Path(folder))
            print_row(count, f"{seconds:.1f}", f"{memory:.0f}")

    def picture(self):
        from matplotlib.figure import Figure

        full = series_cases.scan(self.images("cine_a"))
        samples, setting = series_cases.undersample(full, "lines12"), self.known["cine_a"]["lines12"]["setting"]
        images = {"full scan": np.linalg.norm(scoring.to_image(full), axis=1)}
        images["BART, tuned"] = _fitted(series_peer.image(setting, samples, full.shape[-2:]), full)
        images["auto"] = _fitted(cs.reconstruct(samples, axes=AXES).image, full)
        figure, row = Figure((9, 5), layout="constrained"), int(images["full scan"].std(0).sum(1).argmax())
        for (above, below), (title, series) in zip(
            figure.subplots(2, 3, height_ratios=(2, 1)).T, images.items(), strict=True
        ):
            above.imshow(series[7], cmap="gray", vmin=0, vmax=1.1)
            above.axhline(row, linewidth=0.5)
            above.set_title(title if title == "full scan" else f"{title}: {scoring.score(series, full)[0]:.1f} dB")
            below.imshow(series[:, row], cmap="gray", vmin=0, vmax=1.1, aspect="auto", interpolation="nearest")
            below.set_title("that row over time")
            above.set_axis_off()
            below.set_axis_off()
        figure.savefig("series.png", dpi=90)


def _fitted(image, full):
    """The magnitude, on the scale of the full scan."""
    image, truth = np.abs(image), np.linalg.norm(scoring.to_image(full), axis=1)
    return image * (image * truth).sum() / (image**2).sum()


def _command(samples, folder):
    np.save(folder / "k.npy", samples.astype(np.complex64))
    return whole_process(*COMMAND, "reconstruct", folder / "k.npy", "--axes", AXES, "-o", folder / "x.npy")


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--record", type=Path, default="bart-series.json", help="keeps BART's scores between runs")
    arguments = parser.parse_args()
    cases = Cases(arguments.data, arguments.record, arguments.methods)
    print_header("Decibels above BART", "case", "BART (dB)", *(f"`{method}`" for method in arguments.methods))
    for part in arguments.only:
        getattr(cases, part)()


if __name__ == "__main__":
    main()
