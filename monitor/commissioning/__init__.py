"""Fits a configuration to recorded runs. Each monitor's own fit is in its folder."""
