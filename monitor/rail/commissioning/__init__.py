"""Fits a rail sheet to ordinary runs. See docs/commissioning.md."""
