"""The presets' constants. Each was tuned on many images at once, and serves all data.

Thresholds are shares of a bright pixel.
"""

from dataclasses import dataclass

from cs_imaging.solvers.proximal_gradient import StepParameters


@dataclass(frozen=True, kw_only=True)
class ThresholdSchedule:
    """How the wavelet stage goes down.

    Attributes:
        first: A term of the threshold starts here,
        last: and falls geometrically to this.
        level_ratio: Each level's threshold over that of the next finer one. It is lower if the aliasing is finer.
        length: A multiple of the iterations asked for. The less the data pins down, the more the prior must do.
    """

    first: float
    last: float
    level_ratio: float
    length: int


# Lower gains nothing in single precision.
SMALLEST_THRESHOLD = 1e-4

# If the mean of AᴴA's non-zero eigenvalues is below this share of the largest, as for patterns of zeros and ones, a
# gradient step barely moves. A few conjugate-gradient steps, damped by that share of the mean, then take its place.
ILL_CONDITIONED = 0.05
INNER_ITERATIONS = 8

# If AᴴA passes less than this share of the back-projection, as for regular lines that skip the centre, the coils do
# the work. Conjugate gradients then come first, with the least damping that single precision needs.
WEAK_GAIN, LEAST_DAMPING = 0.8, 3e-5
# They go on while the image grows by this share in this many iterations, up to the last figure.
LEAST_GROWTH, GROWTH_INTERVAL, LONGEST_UNFOLDING = 5e-4, 5, 150

MANY_COILS = ThresholdSchedule(first=0.026, last=5e-4, level_ratio=0.85, length=1)
FEW_COILS = ThresholdSchedule(first=0.026, last=2e-4, level_ratio=0.85, length=3)
PICTURE = ThresholdSchedule(first=0.026, last=2e-4, level_ratio=0.6, length=3)
# For pixels or random patterns, which measure the low frequencies no better than the high ones.
ROUGH_PICTURE = ThresholdSchedule(first=0.2, last=2e-3, level_ratio=0.2, length=6)
ROUGH = 0.3
# A noisy scan is rough too, but its operator measures a flat image at least this much better than a random one.
SMOOTH_ADVANTAGE = 1.3

WAVELET_STEP = StepParameters(length=1.35, momentum=0.78, memory=0.3)
# The wavelet threshold is the root sum of squares of the falling term and of these multiples of the residual, the last
# step and the stated noise. The first follows the noise, and the second stays up while aliasing is being removed.
OF_MISFIT, OF_MOVEMENT, OF_NOISE = 0.3, 0.75, 0.35
# A clean scan gains from up to twice the iterations. They go on while a step is more than this share of the residual.
AT_REST = 0.2
# If no patches follow, the last iterations go to a threshold that is fixed before them: this share of all.
LANDING = 0.25

PATCH_STEP = StepParameters(length=1.15, momentum=0.7, memory=0.65)
# One detector can fit any data, so its residual says nothing: the patch threshold is this multiple of the texture.
OF_TEXTURE = 0.75
# With several coils it is a multiple of a geometric mean of residual and texture, with this weight on the residual.
OF_MEAN, MISFIT_WEIGHT = 0.75, 0.7
# The stated noise is added to either, and it starts this much higher than it ends.
PATCH_FALL = 1.5
# After this many iterations the image only wanders with the matches.
SETTLED = 16

# With several coils the last step is two of conjugate gradients, with this damping, lengthened by this factor. It
# keeps faint features as well as a convex penalty does, and costs a tenth of a decibel.
LAST_DAMPING, LAST_LENGTH = 0.05, 1.5
# Between these shares of AᴴA's eigenvalues that are not near zero, the coils come to determine the image. That step
# then only brings noise back, so it fades out.
DETERMINED = (0.32, 0.5)

# A series starts from its mean image, and then from least squares with this weight on the change between frames.
MEAN_ITERATIONS, SMOOTH_ITERATIONS, SMOOTHNESS = 8, 12, 0.05
# Contrasts are taken for frames if one image leaves under a share of their energy: the first figure for at least
# the second number of them, or the third for the fourth. Echoes leave more, since their phases drift apart.
ALIKE_FRAMES = ((0.02, 4), (0.3, 8))
# The threshold of a series starts at this multiple of what the mean image leaves in a sample.
OF_CHANGE = 0.7
# Iterations on patches in time, for each that a still image takes in all.
SERIES_LENGTH = 1.4

# A user's denoiser is told of noise this many times the patch threshold. It takes plain steps, since it may not be
# stable under long ones.
DENOISER_STRENGTH = 1.0
DENOISER_STEP = StepParameters(momentum=0.6, memory=0.3)


@dataclass(frozen=True, kw_only=True)
class FrameThresholds:
    """Where each kind of penalty acts in a tight frame, as multiples of the norm of a group of noise.

    Attributes:
        soft: What the group lasso takes off every group.
        hard: Group ℓ0 keeps the groups above this.
        capped: What a capped penalty takes off the groups below
        cap: this.
    """

    soft: float
    hard: float
    capped: float
    cap: float


FITTED_FRAME = FrameThresholds(soft=0.3, hard=3.6, capped=0.7, cap=12)
FIXED_FRAME = FrameThresholds(soft=0.3, hard=1.0, capped=0.3, cap=10)
# Wavelet iterations for the guide, to which a frame is fitted.
GUIDE_ITERATIONS = 16
# Patches are fitted again this many times, each after this many iterations.
REFITS, FRAME_ITERATIONS = 2, 8
# In the last frame it takes more than this many iterations, and stops at this relative change of the image. Precision
# is cheap on a small problem, so the default tolerance is at most the last figure for each unknown.
FRAME_WARM_UP, FRAME_TOL, TOL_PER_UNKNOWN = 4, 1e-3, 1e-7
UNDECIMATED_WAVELET, UNDECIMATED_LEVELS = "haar", 2
# The weight of total variation, as a multiple of the noise in a group of differences; that of time beside space; and
# the relative change at which it stops.
TV, TV_TIME, TV_TOL = 0.3, 2.0, 1e-4
