"""A seismic isolator: its data sheet, and the monitor `isolator`. See docs/monitors/isolator.md."""
