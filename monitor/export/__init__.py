"""Monitors that run without Python: as C sources for firmware, and as FMI co-simulation units."""
