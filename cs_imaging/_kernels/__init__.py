"""Compiled loops that know nothing of the rest of the package. `plain` defines what each of them computes."""
