"""Real recordings: a RAV4's CAN log as docs/inputs.md maps it, a J1939 MF4 file, and two IMUs' captures."""

import re
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np

from firmware_bridge.logs.candump import read_candump
from firmware_bridge.logs.mdf import Mdf
from firmware_bridge.samples import Samples
from firmware_bridge.serial.devices import DEVICES
from firmware_bridge.tables.table import read_columns
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.config.input_settings import InputSettings
from monitor.inputs.logs.can_log import CanLog
from monitor.inputs.logs.log_feed import open_log
from tests.support.inputs import joined
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.reference_data import SHARED, absent
from tests.validation.row import Row

ROOT = Path(__file__).parents[2]
RECORDINGS = SHARED / "recordings"
FOLDER = RECORDINGS / "rav4-can"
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
    tally = Tally("log")
    log = CanLog(LOG, [read_candump(TextFile(LOG), tally)], inputs, {channel: unit}, tally)
    time_s, values = joined(log.samples())
    return time_s, values @ log.recipes[channel].gains


def rows():
    if lack := absent(
        "real recordings", LOG, *(RECORDINGS / name for name in ("canedge-j1939", "vectornav", "microstrain"))
    ):
        yield lack
        return
    for study in (rav4, j1939, vectornav, microstrain):
        yield from with_measured_bounds("recordings", study())


def exactly(case, quantity, ours, expected, source):
    return Row(case, quantity, ours, expected, source, at_most=expected, at_least=expected)


def j1939():
    path, dbc = (next((RECORDINGS / "canedge-j1939").glob(own)) for own in ("*.MF4", "*.dbc"))
    inputs, tally = InputSettings(sources={"bus": {"kind": "can", "dbc": dbc}}), Tally("log")
    with closing(Mdf(path, b"", tally)) as file:
        lanes = [file.frames(group) for group in file.frame_groups]
        log = CanLog(path, lanes, inputs, {"EngineSpeed": "rpm", "WheelBasedVehicleSpeed": "km/h"}, tally)
        stream, _, values = Samples.join(list(log.samples()))
    found = {own[0].name: values[stream == place, 0] for place, own in enumerate(log.streams)}
    for name, expected in {
        "EngineSpeed": (12_719, 646.5, 653.75),
        "WheelBasedVehicleSpeed": (1272, 0, 0),
    }.items():
        ours = {"samples": len(found[name]), "least": found[name].min(), "most": found[name].max()}
        for (quantity, value), theirs in zip(ours.items(), expected, strict=True):
            yield exactly("J1939 MF4", f"{name}, {quantity}", value, theirs, "asammdf")
    with closing(open_log(path, inputs, {"EngineSpeed": "rad/s"}, 50)) as feed:
        yield Row(
            "J1939 MF4", "missing share at 50 Hz", np.isnan(joined(feed.blocks())[1]).mean(), at_most=0.001
        )


def captured(path, protocol, grid_hz, **keys):
    source = {"kind": "serial", "port": "unused", "protocol": protocol, **keys}
    wanted = {
        name: "m/s2" if "acc" in name else unit
        for own in DEVICES[protocol].groups
        for name, unit in own.items()
    }
    with closing(open_log(path, InputSettings(sources={"imu": source}), wanted, grid_hz)) as feed:
        return *joined(feed.blocks()), feed.counters()


def vectornav():
    _, values, counters = captured(RECORDINGS / "vectornav" / "F00294.bin", "vectornav", 10, rate_hz=10)
    yield exactly(
        "VectorNav", "frames that pass their CRC", counters["log.frames"], 99, "the recording's notes"
    )
    theirs = np.loadtxt(
        RECORDINGS / "vectornav" / "F00294_B.csv", delimiter=",", skiprows=1, usecols=range(3, 9)
    )
    # The author's decode lacks one frame, so take the best of the ways to leave one out.
    error = min(np.abs(np.delete(values, row, 0) / theirs - 1).max() for row in range(len(values)))
    yield Row(
        "VectorNav", "largest relative error of 98 frames", error, 0, "the author's decode", at_most=1e-6
    )


def microstrain():
    time_s, values, counters = captured(RECORDINGS / "microstrain" / "mip_data.bin", "mip", 125)
    yield exactly("MicroStrain", "packets", counters["log.frames"], 8384, "mip_sdk")
    yield exactly("MicroStrain", "bad checksums", counters.get("log.corrupt_frames", 0), 0, "mip_sdk")
    yield Row(
        "MicroStrain", "length by the device's clock, s", time_s[-1] - time_s[0], at_least=35.7, at_most=35.9
    )
    yield Row("MicroStrain", "missing share at 125 Hz", np.isnan(values).mean(), at_most=0.001)
    gravity = np.nanmedian(np.linalg.norm(values[:, :3], axis=1))
    yield Row("MicroStrain", "median acceleration, m/s2", gravity, 9.81, "gravity", at_least=9.6, at_most=10)


def rav4():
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
