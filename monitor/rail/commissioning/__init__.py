"""Fits a rail sheet to ordinary runs of a sound vehicle. See docs/commissioning.md."""

from monitor.rail.commissioning.procedure import commission

__all__ = ["commission"]
