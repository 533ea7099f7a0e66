"""What the built-in monitors take from one run into the next."""

import numpy as np

from monitor.records import Block
from monitor.supervisor.config import load_config
from monitor.supervisor.pipeline import Checkpoint, Pipeline
from tests.support.driving import drive, slalom


def run_from(checkpoint, preset, name, channels):
    """Gives the monitor's columns by name, and the checkpoint at the end."""
    pipeline = Pipeline(load_config(preset), [name])
    present = tuple(channel for channel in pipeline.wanted if channel in channels)
    values = np.column_stack([channels[channel] for channel in present])
    pipeline.start(present, "the test")
    pipeline.resume(checkpoint)
    rows = pipeline.step(Block(present, np.arange(len(values)) / pipeline.config.rate_hz, values)).rows[name]
    names = [column.name for column in pipeline.monitors[name].columns()]
    return dict(zip(names, rows.T, strict=True)), Checkpoint(0, pipeline.checkpoint().learned)


def test_sideslip_knows_its_gyro_s_offset_from_the_first_second():
    run = drive(20, speed_kmh=70, steer_deg=slalom(2, 20))
    channels = run.channels | {"yaw_rate_rad_s": run.channels["yaw_rate_rad_s"] + 0.02}
    cold, checkpoint = run_from(Checkpoint(), "sedan", "sideslip", channels)
    warm, _ = run_from(checkpoint, "sedan", "sideslip", channels)
    cold_error, warm_error = (abs(rows["yaw_rate_rad_s"][1:50].mean()) for rows in (cold, warm))
    assert warm_error < cold_error / 2
