"""What a prior is."""

from collections.abc import Callable

from cs_imaging._arrays import Array
from cs_imaging.operators.rotation import Rotation

# From an image (set, channel, *grid), a threshold and the number of earlier calls, to a likelier image. It works in
# single precision, on a scale where a bright pixel is 1. The threshold is about the size of what it removes.
Prior = Callable[[Array, float, int], Array]
# From an image to the rotation that suits it.
Fit = Callable[[Array], Rotation]

# Phase and principal components are estimated again after this many iterations.
_ROTATION_INTERVAL = 10


class Rotated:
    """A prior on an image's real parts, (part, set, channel, *grid), as one on the image. See `Rotation`."""

    def __init__(self, prior: Prior, fit: Fit = Rotation) -> None:
        self.prior, self.fit = prior, fit

    def __call__(self, image: Array, threshold: float, turn: int) -> Array:
        if turn % _ROTATION_INTERVAL == 0:
            self.rotation = self.fit(image)
        return self.rotation.image(self.prior(self.rotation.parts(image), threshold, turn))
