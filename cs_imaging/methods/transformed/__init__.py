"""Any method in any transform: `NAME@TRANSFORM`, and problems that bring a transform."""
