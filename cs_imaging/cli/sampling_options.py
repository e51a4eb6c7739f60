"""The options that say how to undersample, for `simulate` and `compare`."""

import click

SAMPLINGS = click.Choice(["fourier", "gaussian", "hadamard", "pixels", "blocks", "convolution", "coded-aperture"])

PATTERN_NAMES = (
    "variable-density (the default, but for pixels), uniform, poisson-disc, random-lines, regular-lines or radial; "
    "fastMRI's equispaced or fastmri-random; a scanner's every-nth, partial-fourier or interleaved"
)

centre_option = click.option(
    "--centre", type=float, metavar="N", help="Fully sampled central (ACS) lines; below 1, their fraction."
)
