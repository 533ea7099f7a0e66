"""Cutting a stream of samples into windows, hops and cells of distance."""
