"""The monitor `sideslip`. See docs/monitors/sideslip.md."""
