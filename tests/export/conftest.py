import numpy as np
import pytest

from tests.support.driving import drive, slalom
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
