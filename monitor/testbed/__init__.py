"""Joins the rig to the monitors, which may not import each other: `ridewatch rig` and the demos."""
