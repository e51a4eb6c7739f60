"""What runs when a method is named: the default, `auto`, and any solver in any transform."""
