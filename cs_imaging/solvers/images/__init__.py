"""Methods for an unknown that is an image: they shrink groups in a redundant transform of their own."""
