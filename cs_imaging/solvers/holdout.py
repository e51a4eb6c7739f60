"""The former home of `cs_imaging.holdout`."""

from cs_imaging.holdout import Rows, Split, folds, split

__all__ = ["Rows", "Split", "folds", "split"]
