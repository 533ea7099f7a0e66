"""The monitor `load`, and the fit that `damper_health` reads. See docs/monitors/load.md."""
