"""The monitor `yaw_damper`. See docs/monitors/yaw_damper.md."""
