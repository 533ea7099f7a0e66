"""Conditions, findings and the life cycle of an alarm."""
