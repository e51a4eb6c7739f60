"""Regression: an intercept, Huber's knee and Poisson's link, settled before any method runs."""

from cs_imaging.solvers.regression.posing import intercept, posed

__all__ = ["intercept", "posed"]
