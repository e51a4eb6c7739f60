"""Sorting all patches of an image into clusters of similar ones, and moving their pixels to and from the image."""

import numpy as np

from cs_imaging._arrays import Array
from cs_imaging._kernels import plain
from cs_imaging._kernels.compiling import defined_by, kernel, subroutine
from cs_imaging._kernels.plain import MAX_SAMPLES, POWER_ITERATIONS, TINY


@defined_by(plain.clustered)
def clustered(features: Array, members: int) -> Array:
    count, length = features.shape
    order, keys = np.arange(count, dtype=np.int32), np.empty(count, np.float32)
    pending, work = np.zeros((64, 2), np.intp), np.empty((MAX_SAMPLES + 3, length), np.float32)
    _cut(np.ascontiguousarray(features, np.float32), members, order, keys, pending, work)
    return order


@kernel
def _cut(features: Array, members: int, order: Array, keys: Array, pending: Array, work: Array) -> None:
    pending[0, 1], waiting = len(order), 1
    while waiting:
        waiting -= 1
        low, high = pending[waiting, 0], pending[waiting, 1]
        if high - low <= members:
            continue
        _principal_direction(features, order[low:high], work)
        direction = work[0]
        for i in range(low, high):
            key, point = np.float32(0), features[order[i]]
            for k in range(len(point)):
                key += point[k] * direction[k]
            keys[i] = key
        middle = low + (high - low + members - 1) // members // 2 * members
        _partition(keys, order, low, high - 1, middle)
        pending[waiting, 1], pending[waiting + 1, 0], pending[waiting + 1, 1] = middle, middle, high
        waiting += 2


@subroutine
def _principal_direction(features: Array, rows: Array, work: Array) -> None:
    """The result is `work[0]`. The other rows hold the mean, the next direction and the samples."""
    direction, mean, following, count = work[0], work[1], work[2], min(len(rows), len(work) - 3)
    length, farthest = len(mean), np.float32(-1)
    for k in range(length):
        mean[k] = 0
    for i in range(count):
        point, sample = features[rows[i * len(rows) // count]], work[3 + i]
        for k in range(length):
            sample[k] = point[k]
            mean[k] += point[k] / np.float32(count)
    for i in range(count):
        sample, energy = work[3 + i], np.float32(0)
        for k in range(length):
            sample[k] -= mean[k]
            energy += sample[k] * sample[k]
        if energy > farthest:
            farthest = energy
            for k in range(length):
                direction[k] = sample[k]
    for _ in range(POWER_ITERATIONS):
        for k in range(length):
            following[k] = 0
        for i in range(count):
            sample, along = work[3 + i], np.float32(0)
            for k in range(length):
                along += sample[k] * direction[k]
            for k in range(length):
                following[k] += along * sample[k]
        size = np.float32(TINY)
        for k in range(length):
            size += abs(following[k])
        for k in range(length):
            direction[k] = following[k] / size


@subroutine
def _partition(keys: Array, order: Array, low: int, high: int, middle: int) -> None:
    """Hoare's selection: no key before `middle` is then above one from there on."""
    while low < high:
        pivot, i, j = keys[(low + high) // 2], low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j], order[i], order[j] = keys[j], keys[i], order[j], order[i]
                i, j = i + 1, j - 1
        if middle <= j:
            high = j
        elif middle >= i:
            low = i
        else:
            return


@defined_by(plain.gather)
@kernel
def gather(image: Array, pixels: Array, counts: Array, centred: Array, means: Array) -> None:
    for cluster in range(len(pixels)):
        count = counts[cluster]
        for row in range(pixels.shape[1]):
            places, values = pixels[cluster, row], centred[cluster, row]
            total = values[0] = image[np.uintp(places[0])]
            for member in range(1, count):
                values[member] = image[np.uintp(places[member])]
                total += values[member]
            means[cluster, row] = total * (1 / count)
            for member in range(count):
                values[member] -= means[cluster, row]
            for member in range(count, len(values)):
                values[member] = 0
            means[cluster, row] *= count**0.5


@defined_by(plain.scatter)
@kernel
def scatter(centred: Array, means: Array, pixels: Array, counts: Array, image: Array) -> None:
    for cluster in range(len(pixels)):
        count = counts[cluster]
        for row in range(pixels.shape[1]):
            places, values = pixels[cluster, row], centred[cluster, row]
            total = values[0]
            for member in range(1, count):
                total += values[member]
            means[cluster, row] = means[cluster, row] * count**-0.5 - total * (1 / count)
            offset = means[cluster, row]
            for member in range(count):
                image[np.uintp(places[member])] += values[member] + offset
