"""The name under which release 1's manual shows `firmware_bridge.serial.protocols`."""

from firmware_bridge.serial.protocols import *  # noqa: F403
