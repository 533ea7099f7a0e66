"""A real CAN log (Toyota RAV4, comma2k19) through the mapping in docs/inputs.md."""

import os
import re
import tomllib
from pathlib import Path

import numpy as np

from firmware_bridge.table import read_columns
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.supervisor.can_log import CanLog
from monitor.supervisor.input_settings import InputSettings
from monitor.supervisor.log_feed import open_log
from tests.support.inputs import joined
from tests.validation.row import Row

ROOT = Path(__file__).parents[2]
FOLDER = Path(os.environ.get("RIDEWATCH_SHARED", ROOT.parent / "shared"), "recordings", "rav4-can")
LOG = FOLDER / "rav4_bus0.candump.log"
UNITS = {
    "speed_m_s": "m/s",
    "steer_rad": "rad",
    "yaw_rate_rad_s": "rad/s",
    "ax_m_s2": "m/s2",
    "ay_m_s2": "m/s2",
}
WHEELS = {"front_left_m_s": "FL", "front_right_m_s": "FR", "rear_left_m_s": "RL", "rear_right_m_s": "RR"}
ROUNDING = 1e-6
"""The expected files have six decimals."""


def documented_inputs():
    page = (ROOT / "docs" / "inputs.md").read_text()
    tables = tomllib.loads(re.search(r'```toml\n(extends = "sedan".*?)```', page, re.DOTALL)[1])
    channels = tables["channels"] | {name: {"signal": f"WHEEL_SPEED_{code}"} for name, code in WHEELS.items()}
    bus = tables["sources"]["bus"]
    return InputSettings(sources={"bus": bus | {"dbc": FOLDER / bus["dbc"]}}, channels=channels)


def frame_by_frame(inputs, channel, unit):
    log = CanLog(TextFile(LOG), inputs, {channel: unit}, Tally("log"))
    time_s, values = joined(log.samples())
    return time_s, values @ log.recipes[channel].gains


def rows():
    if not LOG.exists():
        print(f"Not run: the recording {LOG} is not there.")
        return
    inputs = documented_inputs()
    wheels = read_columns(FOLDER / "expected_wheel_speed.csv", {"time_s": "s"} | dict.fromkeys(WHEELS, "m/s"))
    steering = read_columns(
        FOLDER / "expected_steering_angle.csv", {"time_s": "s", "steering_wheel_deg": "deg"}
    )
    expected = {name: (wheels["time_s"], wheels[name]) for name in WHEELS}
    expected["speed_m_s"] = wheels["time_s"], np.mean([wheels[name] for name in WHEELS], axis=0)
    expected["steer_rad"] = (
        steering["time_s"],
        np.radians(steering["steering_wheel_deg"]) * inputs.channels["steer_rad"].scale,
    )
    wanted = UNITS | dict.fromkeys(WHEELS, "m/s")
    for name, theirs in expected.items():
        error = np.abs(np.subtract(frame_by_frame(inputs, name, wanted[name]), theirs)).max()
        yield Row("each frame", f"{name}, largest error", error, 0, "comma2k19", at_most=ROUNDING)

    time_s, values = joined(open_log(LOG, inputs, wanted, 100).blocks())
    ours = dict(zip(wanted, values.T, strict=True))
    yield Row("100 Hz", "missing share", np.isnan(values).mean(), at_most=0.001)
    error = np.nanmedian(np.abs(ours["speed_m_s"] - np.interp(time_s, *expected["speed_m_s"])))
    yield Row("100 Hz", "speed_m_s, median error", error, 0, "comma2k19, interpolated", at_most=ROUNDING)

    # Means over half a second, because the road is nearly straight and the signals are coarse.
    mean = {
        name: np.nanmean(own[: len(own) // 50 * 50].reshape(-1, 50), axis=1) for name, own in ours.items()
    }
    speed, yaw_rate = mean["speed_m_s"], mean["yaw_rate_rad_s"]
    for quantity, one, other in (
        (
            "yaw rate with right minus left wheel speed",
            yaw_rate,
            mean["rear_right_m_s"] - mean["rear_left_m_s"],
        ),
        ("yaw rate with speed x steer", yaw_rate, speed * mean["steer_rad"]),
        ("ay with speed x yaw rate", mean["ay_m_s2"], speed * yaw_rate),
        ("ax with the change of speed", mean["ax_m_s2"], np.gradient(speed)),
    ):
        yield Row("signs", f"correlation of {quantity}", np.corrcoef(one, other)[0, 1], at_least=0.5)
