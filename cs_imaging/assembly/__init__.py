"""From what a reader found to a scan, measurements or an image: placing and guessing, once for every format."""
