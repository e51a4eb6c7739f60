"""Siemens raw data (twix, `.dat`), from software VB to XA.

twixtools is the reference in the tests. It is not used here: it takes a second to import, prints to standard output,
and can loop for ever or allocate without bound on a damaged file.
"""

from cs_imaging.io.siemens.reading import read

__all__ = ["read"]
