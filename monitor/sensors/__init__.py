"""The monitor `sensors`. See docs/monitors/sensors.md."""
