"""Each penalty in each transform on the real scans, with no option but the method: decibels above tuned BART."""

import warnings

import measuring
import numpy as np
import quality
import scoring
from measuring import print_header, print_row

METHODS = ("capped-concave", "group-lasso", "group-l0", "dc-extrapolation")
OTHERS = ("dc-line-search@patches", "partial-sparse@patches", "s-difference@patches")
ALL = [
    *(f"{m}@patches" for m in METHODS),
    *OTHERS,
    "tv",
    *(f"{m}@{t}" for t in ("undecimated", "wavelet") for m in METHODS),
]

if __name__ == "__main__":
    parser = measuring.parser(__doc__)
    parser.add_argument("--methods", nargs="+", default=ALL)
    parser.add_argument("--every", type=int, default=1, help="take only every nth of the 27 cases")
    arguments = parser.parse_args()
    folder = arguments.data / "mri"
    cases = list(quality.known_cases(quality.real_scans(folder), folder / "bart_best.json").items())[:: arguments.every]
    warnings.simplefilter("ignore")
    print_header(f"{len(cases)} cases", "method", "mean", "worst", "runs that warned", "longest (s)")
    for method in arguments.methods:
        runs = [(quality.ours(full, mask, method=method), full, bart) for (_, mask), (full, bart, _) in cases]
        gains = [scoring.score(run.image, full)[0] - bart["psnr"] for run, full, bart in runs]
        warned, longest = sum(bool(run.warnings) for run, *_ in runs), max(run.seconds for run, *_ in runs)
        print_row(f"`{method}`", f"{np.mean(gains):+.2f}", f"{np.min(gains):+.2f}", warned, f"{longest:.1f}")
