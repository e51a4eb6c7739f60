"""The methods that ours are compared against."""
