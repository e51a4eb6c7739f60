"""What is known of images: sparse wavelets, groups of similar patches, a penalty in a transform, or a denoiser.

The compiled ones are imported from their own modules, so that naming `Regulariser` loads no kernel.
"""

from cs_imaging.regularisers.base import Denoiser, Penalised, Regulariser

__all__ = ["Denoiser", "Penalised", "Regulariser"]
