"""`bart pics` on a series: 150 iterations, the true coil maps, and its weight tuned against the answer."""

import json
import tempfile
from pathlib import Path

import numpy as np
import peers
import scoring
import series_cases

from cs_imaging.operators import NonuniformFourier

LOW_RANK, VARIATION = "-R L:3:3:{:.3g}", "-u 0.1 -R T:32:0:{:.3g}"


def write_inputs(folder, samples, shape, points=None, basis=None):
    """BART's files for one case. Returns the arguments that name them."""
    scoring.write_cfl(folder / "maps", series_cases.coil_maps(shape)[None])
    samples = samples / np.abs(samples).max()
    if points is not None:
        roots = np.sqrt([NonuniformFourier(own, shape).density_weights() for own in points])
        places = np.concatenate([points * shape, 0 * points[..., :1]], -1)
        peers.write_cfl(folder / "k", samples.transpose(3, 2, 1, 0)[None, ..., None, :])
        peers.write_cfl(folder / "w", roots.T[None, :, :, None, None])
        peers.write_cfl(folder / "t", places.T[:, :, :, None, None])
        return "-e -p w -t t k maps"
    scoring.write_cfl(folder / "k", samples)
    if basis is not None:
        peers.write_cfl(folder / "basis", basis[None, None, None, None, None])
    return "k maps" if basis is None else "-e -B basis k maps"


def image(setting, samples, shape, **more):
    """What one run gives, as (time or coefficient, row, column)."""
    with tempfile.TemporaryDirectory() as temporary:
        peers.bart(temporary, f"pics -S {setting} {write_inputs(Path(temporary), samples, shape, **more)} x", threads=1)
        return np.nan_to_num(scoring.read_cfl_image(f"{temporary}/x"))


class Tuner:
    """Finds BART's best setting for one case. Each run's score is kept in the JSON file `record`."""

    def __init__(self, record, case, score):
        self.record, self.case, self.score = record, case, score

    def psnr(self, setting):
        setting = f"-i 150 {setting}"
        if setting not in self._known().get(self.case, {}):
            value, known = self.score(setting), self._known()
            known.setdefault(self.case, {})[setting] = value
            self.record.write_text(json.dumps(known, indent=1))
        return self._known()[self.case][setting]

    def search(self, setting, weight):
        """Halve or double the weight while the score rises by more than 0.01 dB."""
        for factor in (0.5, 2):
            while self.psnr(setting.format(weight * factor)) > self.psnr(setting.format(weight)) + 0.01:
                weight *= factor
        return weight

    def on_series(self, low_rank=2.0**-9, variation=2.0**-9):
        """Locally low rank, total variation in time, and that with total variation in space, from these weights."""
        self.search(LOW_RANK, low_rank)
        weight = self.search(VARIATION, variation)
        self.psnr(f"{VARIATION.format(weight)} -R T:3:0:{weight / 8:.3g}")
        return self.best()

    def best(self):
        setting, psnr = max(self._known()[self.case].items(), key=lambda item: item[1])
        return {"psnr": psnr, "setting": setting}

    def _known(self):
        return json.loads(self.record.read_text()) if self.record.exists() else {}
