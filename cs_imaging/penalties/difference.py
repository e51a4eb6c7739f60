"""The s-differences R(x) − R(xˢ) of Sun et al., where xˢ keeps the s largest groups, or singular values, of x.

Each is a function of sizes alone: the groups' norms or the singular values. The s largest are the head, and the rest
are the tail. A proximal map changes the sizes and keeps the directions.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cs_imaging._arrays import Array, as_floating, norm, real_type
from cs_imaging.groups import Groups
from cs_imaging.penalties.base import Penalty, Shrinker
from cs_imaging.penalties.difference_bases import Absolute, Base

# The search over two norms lays a square grid, and then one a quarter as wide around its best point, and so on.
_GRID = np.linspace(-1, 1, 33)
_ZOOMS = 13


@dataclass(frozen=True, eq=False)
class Difference(Penalty):
    """weight · (R(x) − R(xˢ)). A subclass says how R is made from the scalar function `base`.

    Attributes:
        groups: The groups that are counted. None counts the singular values of x, as (first axis) × (the rest).
        base: The scalar function. Its own groups and weight are not used.
        count: s.
        weight: ρ.
    """

    groups: Groups | None
    base: Base
    count: int
    weight: float = 1.0

    @abstractmethod
    def excess(self, head: Array, tail: Array) -> float:
        """R(x) − R(xˢ)."""

    @abstractmethod
    def slopes(self, head: Array, tail: Array) -> tuple[Array, Array]:
        """The derivatives of `excess` with respect to each size."""

    @abstractmethod
    def shrink(self, head: Array, tail: Array, strength: float) -> tuple[Array, Array]:
        """The proximal map of strength · `excess`."""

    def convex_slopes(self, sizes: Array) -> Array:
        """The derivatives of the convex part P₁, from which the difference-of-convex methods subtract the rest."""
        return self.base.slope(sizes if self.base.convex else np.zeros_like(sizes))

    def convex_shrink(self, sizes: Array, strength: float) -> Array:
        """The proximal map of strength · P₁: the base if it is convex, and otherwise its tangent at zero."""
        if self.base.convex:
            return self.base.shrink(sizes, strength)
        return np.maximum(sizes - strength * self.base.slope(np.zeros(1)), 0)

    def value(self, x: Array) -> float:
        sizes = self.sizes(x)
        in_head = self._in_head(sizes)
        return self.weight * self.excess(sizes[in_head], sizes[~in_head])

    def prox(self, x: Array, step: float = 1.0) -> Array:
        shrink = partial(self.shrink, strength=step * self.weight)
        return self.resized(x, lambda sizes: self._by_part(sizes, shrink))

    def linearised(self, x: Array) -> Shrinker:
        """weight · (P₁(z) − ⟨w, z⟩), where w is a subgradient at `x` of P₂ = P₁ − `excess`: equation 34."""

        def subgradient(sizes: Array) -> Array:
            return self.weight * (self.convex_slopes(sizes) - self._by_part(sizes, self.slopes))

        return _Linearised(self, self.resized(x, subgradient, unpenalised=0))

    def sizes(self, x: Array) -> Array:
        if self.groups is None:
            return np.linalg.svd(x.reshape(len(x), -1), compute_uv=False).astype(float)
        return self.groups.norms(x).astype(float)

    def resized(self, x: Array, new_sizes: Callable[[Array], Array], unpenalised: float = 1) -> Array:
        """`x` with its sizes replaced by a function of them, and its unpenalised entries times that factor."""
        x = as_floating(x)
        if self.groups is None:
            left, sizes, right = np.linalg.svd(x.reshape(len(x), -1), full_matrices=False)
            return ((left * new_sizes(sizes.astype(float)).astype(real_type(x.dtype))) @ right).reshape(x.shape)
        sizes = self.sizes(x)
        gains = np.divide(new_sizes(sizes), sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return x * self.groups.expand(gains.astype(real_type(x.dtype)), unpenalised).reshape(x.shape)

    def _in_head(self, sizes: Array) -> Array:
        in_head = np.zeros(sizes.size, bool)
        if self.count > 0:
            in_head[np.argpartition(-sizes, min(self.count, sizes.size) - 1)[: self.count]] = True
        return in_head

    def _by_part(self, sizes: Array, function: Callable[[Array, Array], tuple[Array, Array]]) -> Array:
        in_head, result = self._in_head(sizes), np.empty_like(sizes)
        result[in_head], result[~in_head] = function(sizes[in_head], sizes[~in_head])
        return result


@dataclass(frozen=True, eq=False)
class _Linearised(Shrinker):
    penalty: Difference
    tilt: Array

    def prox(self, x: Array, step: float) -> Array:
        strength = step * self.penalty.weight
        return self.penalty.resized(x + step * self.tilt, lambda sizes: self.penalty.convex_shrink(sizes, strength))


class SeparableDifference(Difference):
    """R(x) = Σφ(‖x_g‖). The head is kept as it is and the tail is shrunk (Proposition 6).

    >>> groups = Groups.singletons(3)
    >>> SeparableDifference(groups, Absolute(groups), count=1).prox(np.array([0.5, -4.0, 3.0]))
    array([ 0., -4.,  2.])
    """

    def excess(self, head: Array, tail: Array) -> float:
        return float(self.base.profile(tail).sum())

    def slopes(self, head: Array, tail: Array) -> tuple[Array, Array]:
        return np.zeros_like(head), self.base.slope(tail)

    def shrink(self, head: Array, tail: Array, strength: float) -> tuple[Array, Array]:
        return head, self.base.shrink(tail, strength)


class EuclideanDifference(Difference):
    """R(x) = φ(‖x‖₂). Its map scales the head by one gain and the tail by another.

    For φ(t) = t the gains are Proposition 7's. For the others the paper has no closed form, and they are searched for.
    """

    def excess(self, head: Array, tail: Array) -> float:
        whole, kept = self.base.profile(np.array([math.hypot(norm(head), norm(tail)), norm(head)]))
        return float(whole - kept)

    def slopes(self, head: Array, tail: Array) -> tuple[Array, Array]:
        whole = self._pull(math.hypot(norm(head), norm(tail)))
        return (whole - self._pull(norm(head))) * head, whole * tail

    def shrink(self, head: Array, tail: Array, strength: float) -> tuple[Array, Array]:
        given_head, given_tail = norm(head), norm(tail)
        if given_tail == 0:
            return head, tail
        if given_head == 0:
            return head, tail * self.base.shrink(np.array([given_tail]), strength) / given_tail
        if isinstance(self.base, Absolute):
            gain = 1 - strength / math.hypot(given_head + strength, given_tail)
            return gain * (1 + strength / given_head) * head, gain * tail
        new_head, new_tail = self._search(given_head, given_tail, strength)
        return new_head / given_head * head, new_tail / given_tail * tail

    def convex_slopes(self, sizes: Array) -> Array:
        return super().convex_slopes(np.array([norm(sizes)])) * sizes / (norm(sizes) or 1)

    def convex_shrink(self, sizes: Array, strength: float) -> Array:
        return super().convex_shrink(np.array([norm(sizes)]), strength) * sizes / (norm(sizes) or 1)

    def _pull(self, size: float) -> float:
        return float(self.base.slope(np.array(size))) / size if size else 0.0

    def _search(self, given_head: float, given_tail: float, strength: float) -> tuple[float, float]:
        # Dropping the tail costs given_tail²/2, so the best pair of norms is within given_tail of the given pair.
        head, tail, reach = given_head, given_tail, given_tail
        for _ in range(_ZOOMS):
            heads, tails = np.maximum(head + reach * _GRID, 0)[:, None], np.maximum(tail + reach * _GRID, 0)
            excess = self.base.profile(np.hypot(heads, tails)) - self.base.profile(heads)
            costs = (heads - given_head) ** 2 + (tails - given_tail) ** 2 + 2 * strength * excess
            row, column = divmod(int(costs.argmin()), _GRID.size)
            head, tail, reach = float(heads[row, 0]), float(tails[column]), reach / 4
        return head, tail


@dataclass(frozen=True, eq=False)
class L1L2Difference(Difference):
    """R(x) = Σ‖x_g‖ − l2_share · ‖x‖₂, with the base `Absolute` (Proposition 8)."""

    l2_share: float = 1.0

    def excess(self, head: Array, tail: Array) -> float:
        return float(tail.sum()) - self.l2_share * (math.hypot(norm(head), norm(tail)) - norm(head))

    def slopes(self, head: Array, tail: Array) -> tuple[Array, Array]:
        whole = self.l2_share / (math.hypot(norm(head), norm(tail)) or 1)
        return (self.l2_share / (norm(head) or 1) - whole) * head, 1 - whole * tail

    def shrink(self, head: Array, tail: Array, strength: float) -> tuple[Array, Array]:
        shrunk, bonus = self.base.shrink(tail, strength), self.l2_share * strength
        if shrunk.any():
            reduced = head * (1 - bonus / (norm(head) or 1))
            gain = 1 + bonus / math.hypot(norm(reduced), norm(shrunk))
            return gain * reduced, gain * shrunk
        if not head.size:  # plain ℓ1 − ℓ2, which charges less for one group alone
            shrunk[tail.argmax()] = max(tail.max() - strength + bonus, 0)
        return head, shrunk
