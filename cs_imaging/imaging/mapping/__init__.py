"""Maps of T1, T2 and the field, from a series of echoes or inversions."""
