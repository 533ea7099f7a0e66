"""What the built-in monitors take from one run into the next."""

import numpy as np

from monitor.config.loading import load_config
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Pipeline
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
    return dict(zip(names, rows.T, strict=True)), Checkpoint(learned=pipeline.checkpoint().learned)


def test_sideslip_drives_off_with_the_gyro_offset_that_it_learned_while_parked():
    channels = drive(2, speed_kmh=70).channels
    channels["yaw_rate_rad_s"] += 0.02
    parked = {name: np.tile(values, 10) * (name != "speed_m_s") for name, values in channels.items()}
    _, checkpoint = run_from(Checkpoint(), "sedan", "sideslip", parked)
    cold, warm = (run_from(given, "sedan", "sideslip", channels)[0] for given in (Checkpoint(), checkpoint))
    assert abs(warm["yaw_rate_rad_s"][1:].mean()) < abs(cold["yaw_rate_rad_s"][1:].mean()) / 4


def test_sideslip_tyre_free_drives_off_with_the_tyres_that_it_learned():
    channels = drive(8, speed_kmh=70, steer_deg=slalom(3, 8)).channels
    cold, checkpoint = run_from(Checkpoint(), "sedan", "sideslip_tyre_free", channels)
    warm, _ = run_from(checkpoint, "sedan", "sideslip_tyre_free", channels)
    first, learned = cold["rear_compliance_rad"][[1, -1]]
    assert abs(warm["rear_compliance_rad"][1] - learned) < abs(first - learned) / 10
