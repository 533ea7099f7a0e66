"""Runs the yaw damper monitor with other settings than the preset's."""

import numpy as np

from monitor.config.loading import load_config
from monitor.rail.yaw_damper.monitor import Settings
from tests.support.running import run_monitor

FIVE_SENSORS = ("speed_m_s", "car_front_ay", "bogie1_ay", "bogie1_gz", "ws1_left_ay", "ws2_left_ay")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def weak_pair(health):
    return [{"name": f"yaw_damper_front_{side}", "health": health} for side in ("left", "right")]


def run_yaw_damper(channels, block_samples=2048, sheet=None, **settings):
    config = load_config("coach")
    changes = {"monitors": {"yaw_damper": Settings(**settings)}, "vehicle": sheet or config.vehicle}
    return run_monitor(config.model_copy(update=changes), "yaw_damper", channels, block_samples=block_samples)
