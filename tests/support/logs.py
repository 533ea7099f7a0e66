"""Replays a log of any format into arrays."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from monitor.config.input_settings import InputSettings
from monitor.inputs.logs.log_feed import open_log
from tests.support.inputs import joined

UNITS = {"az": "m/s2", "speed_m_s": "m/s", "latitude_deg": "deg", "longitude_deg": "deg"}


class Replayed(NamedTuple):
    time_s: np.ndarray
    channels: dict
    counters: dict


def replayed(path, content=None, rate_hz=100, **settings):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    with closing(open_log(path, InputSettings(**settings), UNITS, rate_hz)) as feed:
        time_s, values = joined(feed.blocks())
        assert feed.progress() in (1, None)
        return Replayed(time_s, dict(zip(feed.channels, values.T, strict=True)), feed.counters())
