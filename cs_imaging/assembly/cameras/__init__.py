"""From readings, patterns and masks to the measurements of a picture."""
