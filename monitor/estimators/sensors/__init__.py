"""The monitor `sensors`. See docs/monitors/sensors.md."""

from monitor.estimators.sensors.monitor import Sensors

__all__ = ["Sensors"]
