"""Chainage: satellite fixes and the odometer, fused along a map of the line."""
