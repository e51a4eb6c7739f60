"""The solvers of the four papers, and the parts that only they use."""
