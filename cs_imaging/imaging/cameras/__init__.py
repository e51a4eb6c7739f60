"""The steps that are particular to cameras."""
