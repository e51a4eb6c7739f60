"""Train a small unrolled network with a SENSE operator as its layer, and then use its denoiser as a `Regulariser`.

It learns from one phantom for a few seconds, and is scored on that phantom: this shows the interface, not a good prior.
"""

from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import conv2d, conv_transpose2d

import cs_imaging as cs
from cs_imaging import metrics, operators

torch.manual_seed(0)
device, data = "cuda" if torch.cuda.is_available() else "cpu", Path(__file__).parents[1] / "data"
kspace = torch.tensor(np.load(data / "phantom_undersampled.npy"), device=device)
full = cs.reconstruct(data / "phantom_full.npy", combine="linear", keep_maps=True)
mask, maps = kspace.any(0), full.maps.image.reshape(kspace.shape)
A = operators.Sense(operators.PartialFourier(mask), maps)
y, truth = kspace[:, mask], torch.tensor(full.image, device=device)
filters = (0.05 * torch.randn(8, 1, 3, 3, device=device)).requires_grad_()


def denoised(image, sigma):
    """A gradient step on a learned penalty Σ log cosh(Wx/σ), as in a variational network."""
    W = filters - filters.mean((2, 3), keepdim=True)
    parts = torch.stack([image.real, image.imag]).reshape(-1, 1, *image.shape[-2:]) / sigma
    gradient = conv_transpose2d(conv2d(parts, W, padding=1).tanh(), W, padding=1)
    return image - sigma * torch.complex(*gradient.reshape(2, *image.shape))


def unrolled(y):
    x = back_projection = A.adjoint(y)
    for sigma in 0.08, 0.06, 0.04, 0.03, 0.02:
        x = denoised(x + back_projection - A.normal(x), sigma)
    return x


optimiser = torch.optim.Adam([filters], 0.01)
for _ in range(30):
    optimiser.zero_grad()
    (unrolled(y) - truth).abs().mean().backward()
    optimiser.step()


class Learned(cs.Regulariser):
    @torch.no_grad()
    def prox(self, image, sigma):
        return denoised(image, sigma)


images = {"zero-filled": A.adjoint(y), "unrolled": unrolled(y), "regulariser": cs.reconstruct(kspace, Learned()).image}
for name, image in images.items():
    print(f"{name}: {metrics.psnr(truth.abs(), image.detach().abs()):.1f} dB")
