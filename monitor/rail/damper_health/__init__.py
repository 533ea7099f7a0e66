"""The monitor `damper_health`. See docs/monitors/damper_health.md."""
