"""Whole processes, file to file and on all cores, beside BART and SigPy."""

import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import measuring
import numpy as np
import peers
import scoring
from measuring import COMMAND, print_header, print_row, timed, whole_process
from scipy import fft
from skimage import transform

from cs_imaging.imaging.simulation import coil_kspace
from cs_imaging.methods.default.methods import EFFORTS

OURS = {"`auto`": [], "`effort=fast`": ["--set", "effort=fast"], "`effort=best`": ["--set", "effort=best"]}
ITERATIONS = EFFORTS["normal"].iterations + EFFORTS["normal"].patch_iterations


class Work:
    """Slices of one scan (coil, y, x), each with its own mask, as files for every contender."""

    def __init__(self, folder, full, pattern, count, for_bart=True):
        self.folder, self.full, self.count = folder, full, count
        slices = np.stack([full * scoring.mask(pattern, full.shape[1:], seed) for seed in range(count)])
        np.save(folder / "k.npy", slices.astype(np.complex64))
        for index, kspace in enumerate(slices if for_bart else ()):
            scoring.write_cfl(folder / f"k{index}", kspace[None] / np.abs(kspace).max())

    def ours(self, *options, package=None):
        """`package` is the folder of another version of cs_imaging."""
        other = ("env", f"PYTHONPATH={package}", "PYTHONSAFEPATH=1") if package else ()
        files = self.folder / "k.npy", "-o", self.folder / "x.npy"
        return self._scored(
            *whole_process(*other, *COMMAND, "reconstruct", *files, "--axes", "slice,coil,y,x", *options)
        )

    def sigpy(self):
        files = self.folder / "k.npy", self.folder / "x.npy"
        return self._scored(whole_process("env", "OMP_NUM_THREADS=1", sys.executable, peers.__file__, *files)[0], None)

    def bart(self, virtual_coils=None):
        seconds = timed(peers.bart_slices, self.folder, self.count, virtual_coils)[1]
        images = []
        for n in range(self.count):  # BART is not timed for our last step.
            names = f"x{n}", f"m{n}", f"c{n}" if virtual_coils else f"k{n}"
            image, maps, samples = (scoring.read_cfl_image(self.folder / name) for name in names)
            images.append(scoring.with_samples_back(image, maps, samples[None]))
        np.save(self.folder / "x.npy", images)
        return self._scored(seconds, None)

    def _scored(self, seconds, memory):
        images = np.load(self.folder / "x.npy")[:32]
        return seconds, memory, np.mean([scoring.score(image, self.full[None])[0] for image in images])


def race(title, contenders, repeats):
    """Contenders take turns, so that a busy spell of the machine hits all alike. The first is the yardstick."""
    runs = {name: [] for name in contenders}
    for turn in range(repeats):
        for name, run in contenders.items():
            if not (turn and runs[name][0][0] > 30):
                runs[name].append(run())
    seconds = {name: np.median([run[0] for run in own]) for name, own in runs.items()}
    for name, ((_, memory, psnr), *_) in runs.items():
        share = seconds[name] / next(iter(seconds.values()))
        print_row(title, name, f"{seconds[name]:.2f}", f"{share:.2f}", f"{psnr:.1f}", f"{memory:.0f}" if memory else "")
        title = ""


def many_coils(data):
    """A real brain image, seen by 32 simulated coils, with noise."""
    image = np.abs(scoring.to_image(np.load(data / "mri" / "brain_t2_1coil.npy")))[0, 0, :, 42:298]
    kspace = coil_kspace(transform.resize(image / image.max(), (320, 320)), 32)
    return kspace + 0.003 * np.random.default_rng(0).standard_normal((*kspace.shape, 2)) @ [1, 1j]


def fft_floor(full, count):
    """The seconds for nothing but the transforms of `auto`'s iterations, if it kept every coil."""
    fft.fft2(full)
    began = time.perf_counter()
    with ThreadPoolExecutor(peers.CORES) as pool:
        list(pool.map(lambda _: len(fft.ifft2(fft.fft2(full))), range(count * ITERATIONS)))
    return time.perf_counter() - began


def main():
    parser = measuring.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="the median is shown; runs over 30 s are not repeated")
    parser.add_argument("--only", nargs="+", choices=["volume", "coils", "slice", "scaling", "start"])
    parser.add_argument("--no-sigpy", action="store_true", help="leave out SigPy's volume, which takes a minute")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier version, to race too")
    arguments = parser.parse_args()
    brain = np.load(arguments.data / "mri" / "brain_t1_7coil.npy")[0]
    chosen, folder = arguments.only or ["volume", "coils", "slice", "scaling", "start"], Path(tempfile.mkdtemp())
    Work(folder, brain, "points4", 1).ours()  # compiles the kernels, if need be

    def ours(work, count, package=None):
        suffix, efforts = ", earlier" if package else "", list(OURS.items())[:count]
        return {name + suffix: partial(work.ours, *options, package=package) for name, options in efforts}

    def earlier(work, count):
        return ours(work, count, arguments.earlier) if arguments.earlier else {}

    print_header("Speed", "work", "program", "seconds", "share of the first", "PSNR", "peak MB")
    if "volume" in chosen:
        work = Work(folder, brain, "points4", 32)
        sigpy = {} if arguments.no_sigpy else {"SigPy": work.sigpy}
        contenders = {"BART": work.bart, **ours(work, 3), **earlier(work, 2), **sigpy}
        race("32 slices, 7 coils", contenders, arguments.repeats)
        print_row("", "the FFTs alone", f"{fft_floor(brain, 32):.2f}", "", "", "")
    if "coils" in chosen:
        work = Work(folder, many_coils(arguments.data), "lines4", 16)
        race("16 slices, 32 coils, lines", {"BART": lambda: work.bart(8), **ours(work, 2)}, arguments.repeats)
    if "slice" in chosen:
        work = Work(folder, brain, "points4", 1)
        race("one slice", {"SigPy": work.sigpy, **ours(work, 1), **earlier(work, 1)}, arguments.repeats)
    if "scaling" in chosen:
        race("320 slices, 7 coils", ours(Work(folder, brain, "points4", 320, for_bart=False), 1), 1)
    if "start" in chosen:
        print_row("`--help`", "", f"{min(whole_process(*COMMAND, '--help')[0] for _ in range(5)):.2f}", "", "", "")
        Work(folder, brain, "points4", 1)
        fresh = "env", f"NUMBA_CACHE_DIR={folder / 'cache'}", *COMMAND, "reconstruct", folder / "k.npy"
        print_row(
            "one slice, compiling", "`auto`", f"{whole_process(*fresh, '-o', folder / 'x.npy')[0]:.2f}", "", "", ""
        )
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
