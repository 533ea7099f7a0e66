"""The monitor `wheel_forces`. See docs/monitors/wheel_forces.md."""
