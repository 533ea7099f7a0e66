import numpy as np
import pytest

from monitor.rail.track_uio_vertical.monitor import TrackUioVertical
from monitor.supervisor.pipeline import Pipeline
from tests.support.driving import drive, slalom
from tests.support.exported import METRO
from tests.support.track_runs import track_run


@pytest.fixture(scope="session")
def slalom_channels():
    """Hard enough to show the friction, with a gap in one signal."""
    channels = drive(12, speed_kmh=70, steer_deg=slalom(3.5, 12)).channels
    channels["yaw_rate_rad_s"][500:530] = np.nan
    return channels


@pytest.fixture(scope="session")
def metro_run():
    return track_run("metro", 55, seed=4, speed_kmh=[[0, 55], [55, 75]], load_factor=1.1)


@pytest.fixture
def metro_gains(monkeypatch, metro_run):
    """Saves designing the level's observer again for a line or a calibration, which do not bear on it."""
    bundle = Pipeline(METRO, [TrackUioVertical.name]).bundle(TrackUioVertical.name, list(metro_run.channels))
    monkeypatch.setattr(TrackUioVertical, "design", lambda *_: bundle)
