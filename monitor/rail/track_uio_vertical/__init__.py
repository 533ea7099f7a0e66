"""The monitor `track_uio_vertical`. See docs/monitors/track_uio_vertical.md."""
