"""Regression: an intercept, Huber's knee and Poisson's link, settled before any method runs."""
