"""From an inversion-recovery series of 32 frames, each with an eighth of its lines, to a T1 map."""

import numpy as np

import cs_imaging as cs
from cs_imaging.imaging.simulation import coil_kspace

times = np.linspace(50, 3000, 32)  # ms
y, x = np.ogrid[-1:1:64j, -1:1:64j]
head = x**2 + y**2 < 0.7
true_t1 = np.where((x - 0.3) ** 2 + y**2 < 0.06, 2000, np.where(x**2 + y**2 < 0.45, 800, 1300))
recovery = 1 - 2 * np.exp(-times[:, None, None] / true_t1)

rng = np.random.default_rng(0)
kspace = np.stack([coil_kspace(frame, 4) for frame in head * recovery])
kspace += 0.005 * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]
chance = 1 / (1 + ((np.arange(64) - 32) / 8) ** 2)
for frame in kspace:
    frame[..., np.setdiff1d(range(64), rng.choice(64, 8, replace=False, p=chance / chance.sum()))] = 0

t1 = cs.fit(kspace, "t1", times=times, axes="time,coil,y,x")
cs.save("t1.png", t1)
error = np.median(np.abs(t1.image / true_t1 - 1)[head])
print(f"T1 in t1.png: {cs.metrics.psnr(true_t1 * head, t1.image):.1f} dB, with a median error of {error:.1%}")
