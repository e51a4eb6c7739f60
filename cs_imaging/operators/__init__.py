"""Linear maps that act on arrays in their own shape. `@` multiplies them and `.H` is the adjoint."""

from cs_imaging.operators.aperture import CodedAperture
from cs_imaging.operators.base import Operator
from cs_imaging.operators.blocks import Blocks
from cs_imaging.operators.checks import dot_test
from cs_imaging.operators.convolution import Convolution
from cs_imaging.operators.differences import FiniteDifferences
from cs_imaging.operators.elementary import ChannelGrouping, Diagonal, Identity
from cs_imaging.operators.gaussian import Gaussian
from cs_imaging.operators.matrix import Matrix
from cs_imaging.operators.nonuniform import NonuniformFourier
from cs_imaging.operators.off_resonance import OffResonance
from cs_imaging.operators.partial import Mask, PartialCosine, PartialFourier, PartialHadamard
from cs_imaging.operators.patches import Patches
from cs_imaging.operators.sense import Sense, Sensitivities
from cs_imaging.operators.stacks import PerChannel, Stack
from cs_imaging.operators.subspace import Subspace
from cs_imaging.operators.wavelet import UndecimatedWavelet, Wavelet

__all__ = [
    "Blocks",
    "ChannelGrouping",
    "CodedAperture",
    "Convolution",
    "Diagonal",
    "FiniteDifferences",
    "Gaussian",
    "Identity",
    "Mask",
    "Matrix",
    "NonuniformFourier",
    "OffResonance",
    "Operator",
    "PartialCosine",
    "PartialFourier",
    "PartialHadamard",
    "Patches",
    "PerChannel",
    "Sense",
    "Sensitivities",
    "Stack",
    "Subspace",
    "UndecimatedWavelet",
    "Wavelet",
    "dot_test",
]
