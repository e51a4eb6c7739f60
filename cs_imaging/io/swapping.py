"""Moved to `atomic`."""

from cs_imaging.io.atomic import identity, try_lock

__all__ = ["identity", "try_lock"]
