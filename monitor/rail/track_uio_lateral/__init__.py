"""The monitor `track_uio_lateral`. See docs/monitors/track_uio_lateral.md."""
