"""For each reference patch, the most similar patches near it. A place is the flat index of a patch's first pixel."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels.compiling import aligned_zeros, kernel
from cs_imaging._kernels.simd import LANES, load, spread, store

# Candidates lie up to this far away. One pack holds a row of them.
RADIUS = LANES // 2
_CANDIDATES = LANES * LANES


def match(planes: Array, references: Array, centres: Array, pixels: Array, members: Array) -> None:
    """Fill `members` (reference, member) with places. A reference that is its own centre is among them.

    Args:
        planes: (channel, row, column), padded by `RADIUS` beyond every reference patch.
        references: Their places.
        centres: For each, the place around which to search.
        pixels: The flat offsets of a patch's pixels from its place, in all channels.
        members: The result.
    """
    distances = aligned_zeros((_CANDIDATES,))
    scratch = np.empty(_CANDIDATES, np.int32)
    image, width = planes.reshape(-1), planes.shape[-1]
    _match(image, width, references, centres, pixels, members, distances, distances.view(np.int32), scratch)


@kernel
def _match(
    image: Array,
    width: int,
    references: Array,
    centres: Array,
    pixels: Array,
    members: Array,
    distances: Array,
    bits: Array,
    scratch: Array,
) -> None:
    size = members.shape[1]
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
        # Positive floats order as their bits do. The candidate's number goes in the last byte, which breaks ties.
        for candidate in range(_CANDIDATES):
            bits[candidate] = bits[candidate] & ~0xFF | candidate
        if centres[number] == reference:
            bits[RADIUS * (LANES + 1)] |= ~0xFF  # the reference comes first, even among equals
        # Bisect for a limit that exactly `size` candidates stay under: counting is vectorised, and sorting is not.
        low, high, limit = np.int32(0), np.int32(0x7F800000), np.int32(0)
        while high - low > 1:
            limit, count = np.int32(low + (high - low) // 2), np.int32(0)
            for candidate in range(_CANDIDATES):
                count = np.int32(count + (bits[candidate] < limit))
            if count == size:
                break
            low, high = (limit, high) if count < size else (low, limit)
        found = np.uintp(0)
        for candidate in range(_CANDIDATES):
            scratch[found] = candidate
            found += np.uintp(bits[candidate] < limit)
        for member in range(size):
            members[number, member] = corner + (scratch[member] >> 4) * width + (scratch[member] & 15)
