"""Reading measurements and images, and writing results."""
