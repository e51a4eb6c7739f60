"""Measurements that a method is not given, so that they can judge it.

`split` and `folds` take a `Problem`, and choose single measurements. `split_samples` and `sample_folds` take a scan or
a picture's measurements, and choose whole lines or cells of k-space. None of them holds out the centre.
"""

from cs_imaging.holdout.parts import SHARE
from cs_imaging.holdout.problems import Rows, Split, folds, split
from cs_imaging.holdout.samples import Parts, sample_folds, split_samples

__all__ = ["SHARE", "Parts", "Rows", "Split", "folds", "sample_folds", "split", "split_samples"]
