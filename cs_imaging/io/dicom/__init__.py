"""DICOM images: reading one series as a source, and writing a derived MR series."""

from cs_imaging.io.dicom.reading import read
from cs_imaging.io.dicom.writing import require_replaceable, write

__all__ = ["read", "require_replaceable", "write"]
