"""The presets' constants. Each was tuned on many images at once, and serves all data.

Thresholds and noise are shares of a bright pixel.
"""

from dataclasses import dataclass, replace

from cs_imaging.solvers.proximal_gradient import StepParameters


@dataclass(frozen=True, kw_only=True)
class ThresholdSchedule:
    """How the thresholds go down for one kind of measurement. The less the data pins down, the more the prior must do.

    Attributes:
        first: A term of the wavelet threshold starts here,
        last: and falls geometrically to this.
        level_ratio: Each level's threshold over that of the next finer one. It is lower if the aliasing is finer.
        length: A multiple of the wavelet iterations asked for.
        patch: The default side of a patch.
        patch_length: A multiple of the patch iterations asked for.
        searches: A multiple of the searches for similar patches asked for.
        patch_fall: The patch threshold starts this many times higher than it ends.
        of_texture: With one detector, which can fit any data, it ends at this multiple of the image's texture,
        patch_floor: and no lower than this.
        settled: After this many patch iterations the image only wanders with the matches.
    """

    first: float = 0.026
    last: float = 2e-4
    level_ratio: float = 0.85
    length: int = 3
    patch: int = 4
    patch_length: float = 1
    searches: int = 1
    patch_fall: float = 1.5
    of_texture: float = 1.0
    patch_floor: float = 1e-4
    settled: int | None = 16


FEW_COILS = ThresholdSchedule(last=2.5e-3, patch_length=1.8, searches=3)
MANY_COILS = ThresholdSchedule(last=5e-4, length=1)
# For the coefficients of a basis, which the samples tell apart only weakly.
MIXED_CONTRASTS = replace(MANY_COILS, length=4, patch_length=4)
PICTURE = ThresholdSchedule(level_ratio=0.6, of_texture=0.65)
_ANNEALED = replace(PICTURE, patch=5, patch_length=4, patch_fall=4, settled=None)
# For pixels or random patterns, which measure the low frequencies no better than the high ones.
ROUGH_PICTURE = replace(_ANNEALED, first=0.2, last=2e-3, level_ratio=0.2, length=6)
# Wavelets would flatten the first filling of a hole, and a patch has to reach across it.
HOLES = replace(_ANNEALED, first=2e-3, length=1, patch=8, patch_fall=8, of_texture=0.9)
# Where frames or bands are added up through masks, what passes for texture is the masks' speckle.
SNAPSHOT = replace(ROUGH_PICTURE, last=5e-3, patch_length=3, patch_floor=0.02)

# A picture is rough if this share of its first proposal lies in differences between neighbours. A noisy scan is too,
# but its operator measures a flat image at least this much better than a random one.
ROUGH, SMOOTH_ADVANTAGE = 0.3, 1.3
# It has holes if this share of the pixels that are not measured have no neighbour that is.
IN_HOLES = 0.1

# ---- Steps towards the data

WAVELET_STEP = StepParameters(length=1.35, momentum=0.78, memory=0.3)
PATCH_STEP = StepParameters(length=1.35, momentum=0.83, memory=0.5)
# A user's denoiser takes plainer steps, since it may not be stable under long ones.
DENOISER_STEP = StepParameters(momentum=0.6, memory=0.3)
# With several coils, the memory fades out between these shares of k-space.
WELL_SAMPLED = (0.33, 0.65)

# If the mean of AᴴA's non-zero eigenvalues is below this share of the largest, as for patterns of zeros and ones, a
# gradient step barely moves. A few conjugate-gradient steps, damped by that share of the mean, then take its place.
ILL_CONDITIONED = 0.05
INNER_ITERATIONS, INNER_TOL = 8, 1e-3
# Against noise they are damped as a Wiener filter would be, if the prior erred by this much.
PRIOR_ERROR = 0.05

# With several coils the last step is two of conjugate gradients, with this damping, lengthened by this factor. It
# keeps faint features as well as a convex penalty does, and costs a tenth of a decibel.
LAST_DAMPING, LAST_LENGTH = 0.05, 1.6
# Between these shares of AᴴA's eigenvalues that are not near zero, the coils come to determine the image. That step
# then only brings noise back, so it fades out.
DETERMINED = (0.32, 0.5)

# ---- Starts

# If AᴴA passes less than this share of the back-projection, as for regular lines that skip the centre, the coils do
# the work. Conjugate gradients then come first, with the least damping that single precision needs.
WEAK_GAIN, LEAST_DAMPING = 0.8, 3e-5
# They go on while the image grows by this share in this many iterations, up to the last figure.
LEAST_GROWTH, GROWTH_INTERVAL, LONGEST_UNFOLDING = 5e-4, 5, 150
# They end at once if the first few take it less than this many times as far as one scaled step, as on a trajectory.
FIRST_GROWTH = 1.2
# Holes are first filled by this many steps, with this weight on bending, and this share of that on slopes.
FILL_STEPS, STIFFNESS, TENSION = 150, 1e-3, 0.2
# A series starts from its mean image, and then from least squares with this weight on the change between frames.
MEAN_ITERATIONS, SMOOTH_ITERATIONS, SMOOTHNESS = 8, 12, 0.05

# ---- Thresholds

# The wavelet threshold is the root sum of squares of the falling term and of these multiples of the residual, the last
# step and the noise. The first follows the noise too, and the second stays up while aliasing is being removed.
OF_MISFIT, OF_MOVEMENT, OF_NOISE = 0.27, 0.55, 0.5
# A clean scan gains from more iterations. They go on while a step is more than a share of the residual: the first if a
# stronger prior follows, and the second if none does. They end at this multiple of those asked for.
AT_REST, LONGEST = (0.45, 0.34), 8
# If a stronger prior follows, the falling term stops here. Lower, those iterations fit the errors of the coil maps.
FLOOR = 1.6e-3
# This share of the iterations goes to a last threshold that is fixed before them, so that it can be recorded.
LANDING = 0.35
# With one detector the texture counts up to this. Stronger details are the image itself, as points are.
MOST_TEXTURE = 0.06
# With several coils the patch threshold is this multiple of a geometric mean of residual and texture, with this weight
# on the residual.
OF_MEAN, MISFIT_WEIGHT = 0.7, 0.7
# Runs that are averaged differ in these: what is added to a patch's side, and whether groups have all their members.
RUNS = ((0, True), (-1, False), (2, True), (0, False))

# ---- The noise of one detector

# Its threshold is this multiple of what a step lets through, over the measured share to this power.
OF_PASSED_NOISE, GATHERING = 1.3, 0.3
# Unstated noise is sought in pictures, and in anything with this many measurements for each unknown.
NEARLY_ALL = 0.7
# Below this mean eigenvalue, it is sought in what this many conjugate-gradient steps cannot fit. That is believed if
# they leave this share of pure noise.
MAY_STOP_FREQUENCIES, FIT_STEPS, LEAST_BEYOND_REACH = 0.3, 40, 0.2
# Otherwise it is read in tiles of this side, at this quantile. Up to the last figure it is a photograph's own grain.
TILE, FLAT_SHARE, GRAIN = 6, 0.15, 0.011
# With random patterns, that takes this many measurements for each unknown.
MANY_PATTERNS = 0.45
# A plane with fewer tiles than this may well have no flat one.
FEWEST_TILES = 30
# This many wavelet iterations then take it out again.
AFTER_NOISE_IS_FOUND = 6

# ---- Series

# Contrasts are taken for frames if one image leaves under a share of their energy, and there are so many of them.
# Echoes leave more, since their phases drift apart.
ALIKE_FRAMES = ((0.02, 4), (0.3, 8))
# The threshold starts at this multiple of what the mean image leaves in a sample.
OF_CHANGE = 0.7
# Iterations on patches in time, for each that a still image takes in all.
SERIES_LENGTH = 1.6

# ---- Penalties in a tight frame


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


FITTED_FRAME = FrameThresholds(soft=0.27, hard=3.6, capped=0.63, cap=11)
FIXED_FRAME = FrameThresholds(soft=0.27, hard=0.9, capped=0.27, cap=9)
# In a picture with no noise, only this share of the texture is to be removed.
OF_CLEAN_PICTURE = 0.4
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
TV, TV_TIME, TV_TOL = 0.27, 2.0, 1e-4
