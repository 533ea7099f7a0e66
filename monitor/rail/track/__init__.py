"""The monitor `track`. See docs/monitors/track.md."""
