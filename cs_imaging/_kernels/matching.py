"""For each reference patch, the most similar patches near it. A place is the flat index of a patch's first pixel."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import aligned_zeros, kernel
from cs_imaging._kernels.simd import LANES, load, spread, store
from cs_imaging._kernels.squares import least

# Candidates lie up to this far away. One pack holds a row of them.
RADIUS = LANES // 2
_CANDIDATES = LANES * LANES
# Bits of a float: all but its sign, and those of 2⁻¹²⁶ and 2¹²⁶. Distances are made ordinary numbers, even from NaN.
_SIZE, _SMALLEST, _LARGEST = 0x7FFFFFFF, 0x00800000, 0x7E800000


def match(planes: Array, references: Array, centres: Array, pixels: Array, members: Array) -> None:
    """Fill `members` (reference, member) with places. A reference that is its own centre is among them.

    Args:
        planes: (channel, row, column), padded by `RADIUS` beyond every reference patch.
        references: Their places.
        centres: For each, the place around which to search.
        pixels: The flat offsets of a patch's pixels from its place, in all channels.
        members: The result.
    """
    work = aligned_zeros((2, _CANDIDATES))
    image, width = planes.reshape(-1), planes.shape[-1]
    _match(image, width, references, centres, pixels, members, *work, work.view(np.int32).ravel())


@kernel
def _match(
    image: Array,
    width: int,
    references: Array,
    centres: Array,
    pixels: Array,
    members: Array,
    distances: Array,
    nearest: Array,
    bits: Array,
) -> None:
    """`bits` are those of `distances` and then of `nearest`."""
    for number, reference in enumerate(references):
        corner = centres[number] - RADIUS * (width + 1)
        for row in range(0, LANES, 4):
            first = corner + row * width
            a = b = c = d = spread(0.0)
            for pixel in pixels:
                value, at = image[np.uintp(reference + pixel)], first + pixel
                e, f = load(image, at) - value, load(image, at + width) - value
                g, h = load(image, at + 2 * width) - value, load(image, at + 3 * width) - value
                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
            store(distances, row * LANES, a)
            store(distances, (row + 1) * LANES, b)
            store(distances, (row + 2) * LANES, c)
            store(distances, (row + 3) * LANES, d)
        # The candidate's number goes in the last byte of its distance, which breaks ties and survives the sorting.
        for candidate in range(_CANDIDATES):
            size = min(np.int32(bits[candidate] & _SIZE), np.int32(_LARGEST)) + _SMALLEST
            bits[candidate] = size & ~0xFF | candidate
        if centres[number] == reference:
            distances[RADIUS * (LANES + 1)] *= -1  # the reference comes first, even among equals
        for member in range(members.shape[1]):
            if member % LANES == 0:
                least(distances, nearest)
            candidate = bits[_CANDIDATES + member % LANES * LANES] & 0xFF
            members[number, member] = corner + (candidate >> 4) * width + (candidate & 15)
            distances[candidate] = np.inf
