"""From the lines that a scanner acquired to a `Scan`, whatever file they came in."""
