"""From an inversion-recovery series of 32 frames, each with an eighth of its lines, to a T1 map."""

import numpy as np

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

times = np.linspace(0.05, 3, 32)
y, x = np.ogrid[-1:1:64j, -1:1:64j]
head = x**2 + y**2 < 0.7
true_t1 = np.where((x - 0.3) ** 2 + y**2 < 0.06, 2.0, np.where(x**2 + y**2 < 0.45, 0.8, 1.3))


def recovery(t1):
    return 1 - 2 * np.exp(-np.multiply.outer(times, 1 / t1))


rng = np.random.default_rng(0)
kspace = np.stack([coil_kspace(frame, 4) for frame in head * recovery(true_t1)])
kspace += 0.005 * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]
chance = 1 / (1 + ((np.arange(64) - 32) / 8) ** 2)
for frame in kspace:
    frame[..., np.setdiff1d(range(64), rng.choice(64, 8, replace=False, p=chance / chance.sum()))] = 0

# Four curves span every recovery that tissue can have.
candidates = np.linspace(0.2, 4, 381)
dictionary = recovery(candidates)
basis = np.linalg.svd(dictionary)[0][:, :4]
series = cs.reconstruct(kspace, axes="time,coil,y,x", basis=basis).image

matches = np.abs(np.tensordot((dictionary / np.linalg.norm(dictionary, axis=0)).T, series, 1))
t1 = candidates[matches.argmax(0)] * head
cs.save("t1.png", t1)
error = np.median(np.abs(t1 / true_t1 - 1)[head])
print(f"T1 in t1.png: {cs.metrics.psnr(true_t1 * head, t1):.1f} dB, with a median error of {error:.1%}")
