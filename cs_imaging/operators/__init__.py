"""Linear maps that act on arrays in their own shape. `@` multiplies them and `.H` is the adjoint."""

from cs_imaging.operators.base import Operator
from cs_imaging.operators.matrix import Matrix

__all__ = ["Matrix", "Operator"]
