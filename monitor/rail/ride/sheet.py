"""The data sheet of a car body about which nothing is known."""

from typing import Literal

from monitor.framework.records import SPEED
from monitor.framework.section import Section

FLOOR_CHANNELS = ("car_ax", "car_ay", "car_az")


class CarBodySheet(Section):
    """Three accelerometers at right angles on the floor, any way up."""

    kind: Literal["car-body"]

    def channel_units(self) -> dict[str, str]:
        return {SPEED: "m/s"} | dict.fromkeys(FLOOR_CHANNELS, "m/s2")
