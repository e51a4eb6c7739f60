"""`auto` on the cameras' tasks, against `tv` tuned on the answer and scikit-image's biharmonic inpainting."""

import camera_cases as cases
import measuring
import numpy as np
from measuring import print_header, print_row, timed
from skimage import data
from skimage.restoration import inpaint_biharmonic

import cs_imaging as cs


def tuned_tv(case):
    """Its weight doubles or halves while the PSNR rises, and then that of time."""
    first = cs.reconstruct(case.y, "tv", sensing=case.A, axes=case.axes)
    best, options = case.psnr(first.image), {name: first.options[name] for name in ("weight", "time_weight")}
    for name in ("weight", "time_weight")[: 1 + ("time" in case.axes)]:
        for factor in (0.5, 2):
            while (
                psnr := case.psnr(case.image("tv", **(tried := options | {name: factor * options[name]})))
            ) > best + 0.01:
                best, options = psnr, tried
    return best


def biharmonic(case):
    return case.psnr(inpaint_biharmonic(case.truth * case.A.mask, ~case.A.mask))


def draw(path="cameras.png", side=96):
    from matplotlib.figure import Figure

    grey = next(cases.photographs(side))
    colour = data.astronaut()[40 : 40 + 2 * side : 2, 130 : 130 + 2 * side : 2] / 255
    bayer = np.tile(np.eye(3, dtype=bool)[[[0, 1], [1, 2]]], (side // 2, side // 2, 1))
    patterns = np.random.default_rng(0).integers(2, size=(400, 32 * 32))
    video = np.stack([next(cases.photographs(side + 8))[:side, step : step + side] for step in range(8)])
    shown = {
        "blocks, 25%": cases.blocks(grey, 0.25),
        "a blur, and noise": cases.blurred(grey),
        "scratches": cases.damaged(grey, "scratches"),
        "a colour mosaic": cases.measured(cs.operators.Mask(bayer), colour, "y,x,contrast"),
        "8 frames in a snapshot": cases.snapshot(video, "time,y,x"),
        "single pixel, 39%": cases.measured(cs.operators.Matrix(patterns, (32, 32)), grey[::3, ::3]),
    }
    figure = Figure((12, 4.3), layout="constrained")
    for axes, (title, case) in zip(figure.subplots(2, len(shown)).T, shown.items(), strict=True):
        seen, image = case.y if case.y.shape == (side, side) else case.A.H(case.y), case.image()
        axes[0].imshow(seen / seen.max(), cmap="gray")
        axes[1].imshow(np.clip(image[4] if "time" in case.axes else image, 0, 1), cmap="gray", vmin=0, vmax=1)
        for axis, text in zip(axes, (title, f"{case.psnr(image):.1f} dB"), strict=True):
            axis.set_title(text, fontsize=10)
            axis.set_axis_off()
    figure.savefig(path, dpi=75)


def tasks(folder, side):
    pictures = list(cases.photographs(side))
    for ratio in (0.1, 0.25):
        yield f"33×33 blocks at {ratio:.0%}", [cases.blocks(each, ratio) for each in pictures], tuned_tv
    yield "deblurring, with unstated noise of 1%", [cases.blurred(each) for each in pictures], tuned_tv
    for kind in ("half the pixels", "scratches", "holes"):
        yield f"inpainting: {kind}", [cases.damaged(each, kind) for each in pictures], biharmonic
    yield "8 frames in one snapshot", [cases.snapshot(each, "time,y,x") for each in cases.videos(folder)], tuned_tv
    yield "6 bands in one snapshot", [cases.snapshot(cases.bands(folder), "contrast,y,x", n) for n in (0, 1)], tuned_tv


if __name__ == "__main__":
    parser = measuring.parser(__doc__)
    parser.add_argument("--side", type=int, default=256, help="of the photographs")
    arguments = parser.parse_args()
    draw()
    print_header("Mean PSNR", "task", "`auto` (dB)", "seconds each", "baseline", "its dB", "lead on each")
    for title, each, baseline in tasks(arguments.data, arguments.side):
        images, seconds = timed(lambda each=each: [case.image() for case in each])
        ours, theirs = [case.psnr(x) for case, x in zip(each, images, strict=True)], list(map(baseline, each))
        leads = ", ".join(f"{lead:+.1f}" for lead in np.subtract(ours, theirs))
        name = "`tv`" if baseline is tuned_tv else "biharmonic"
        print_row(title, f"{np.mean(ours):.1f}", f"{seconds / len(each):.1f}", name, f"{np.mean(theirs):.1f}", leads)
