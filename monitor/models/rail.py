"""The name under which release 1's manual shows `monitor.rail.model`."""

from monitor.rail.model import *  # noqa: F403
