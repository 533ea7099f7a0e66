"""The railway line that a vehicle runs on."""

from monitor.sheets.section import Positive, Section


class Line(Section):
    speed_kmh: Positive = 80.0
    """The line's permitted speed, which chooses the geometry limits."""
