"""The monitors, one a file, behind the interface in `base`."""
