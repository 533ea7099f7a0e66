"""Indicators, limits and the alarm life cycle."""
