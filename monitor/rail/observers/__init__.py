"""The parts of `track_uio_vertical` and `track_uio_lateral`."""
