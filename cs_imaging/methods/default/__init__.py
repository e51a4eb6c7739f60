"""Presets: methods for an unknown that is an image, as stages of the shared proximal-gradient iteration."""
