"""The monitor `wheel_loads`. See docs/monitors/wheel_loads.md."""
