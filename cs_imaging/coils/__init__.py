"""Coil sensitivities: calibration, noise whitening and compression."""
