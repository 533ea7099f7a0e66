"""Cutting a stream of samples into windows, and into cells of distance."""
