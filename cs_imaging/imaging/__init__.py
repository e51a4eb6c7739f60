"""From measurements to a problem, and from its solution to an image."""
