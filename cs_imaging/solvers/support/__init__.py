"""The parts of `group-l0`: put a problem on a common scale, search for its support, and test the groups found."""
