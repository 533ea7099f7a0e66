"""The smoother behind `track` and `wheel_forces`."""
