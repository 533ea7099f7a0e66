"""The monitors, one a file, behind the interface in `base`. The folders hold their parts."""
