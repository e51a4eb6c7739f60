"""Group ℓ0 against group lasso, on a signal with 20 non-zero groups of three among 300."""

import numpy as np

import cs_imaging as cs

rng = np.random.default_rng(0)
truth = np.zeros((300, 3))
truth[rng.choice(300, 20, replace=False)] = rng.standard_normal((20, 3))
A = cs.operators.Gaussian(200, truth.shape)
y = A(truth) + 0.01 * rng.standard_normal(200)

problem = cs.Problem(A, y, groups=cs.Groups.channels(truth.shape))
# Tuning gives group lasso its best weight, by looking at the truth. Group ℓ0 has no weight.
table = cs.compare(problem, ["group-l0", "group-lasso"], truth=truth, tune=True)
print(table)
table.save("comparison.html")
