"""The serial protocols of inertial sensors and satellite receivers."""

from firmware_bridge.serial.devices.device import Device
from firmware_bridge.serial.devices.microstrain import MicroStrain
from firmware_bridge.serial.devices.nmea import Nmea
from firmware_bridge.serial.devices.vectornav import VectorNav
from firmware_bridge.serial.devices.xsens import Xsens

DEVICES: dict[str, type[Device]] = {"xsens": Xsens, "vectornav": VectorNav, "mip": MicroStrain, "nmea": Nmea}
