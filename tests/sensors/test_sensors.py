from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.rig.rail import RailRun
from monitor.supervisor.pipeline import Pipeline
from tests.support.rail_sheets import rail_sheet
from tests.support.sensed import sensed

ONSET_S, END_S = 8, 22


@cache
def healthy(preset):
    if preset == "coach":
        return sensed(rail_sheet("coach"), RailRun(speed_kmh=160), 48, seed=1)
    if preset == "metro":
        track = {
            "defects": [{"kind": "level", "at_m": 60, "size_mm": -25, "length_m": 3}],
            "curves": [{"start_m": 80, "radius_m": 250, "length_m": 40, "transition_m": 30}],
        }
        run = RailRun(speed_kmh=[[0, 60], [10, 60], [26, 0], [36, 0], [48, 40]], track=track)
        return sensed(rail_sheet("metro"), run, 48, seed=2)
    time_s, random = np.arange(4800) / 100, np.random.default_rng(3)
    speed = 20 + 6 * np.sin(0.6 * time_s)
    ay = 5 * np.sin(0.9 * time_s)
    exact = {
        "speed_m_s": (speed, 0.02),
        "steer_rad": (ay * (2.66 / speed**2 + 0.001), 2e-4),
        "yaw_rate_rad_s": (ay / speed, 0.002),
        "ax_m_s2": (3.6 * np.cos(0.6 * time_s), 0.05),
        "ay_m_s2": (ay, 0.05),
    }
    return {name: values + random.normal(0, noise, len(time_s)) for name, (values, noise) in exact.items()}


def screen(preset, channels, block_samples=2048):
    """The alarms, the channels as they are passed on, and the monitor."""
    config = load_config(preset)
    pipeline, names = Pipeline(config, ["sensors"]), tuple(channels)
    pipeline.start(names, "the test")
    values = np.column_stack(list(channels.values()))
    whole = Block(names, np.arange(len(values)) / config.rate_hz, values)
    alarms, passed = [], []
    for start in range(0, len(whole), block_samples):
        block = whole.cut(start, start + block_samples)
        output = pipeline.monitors["sensors"].step(block)
        alarms += output.alarms
        passed.append((block if output.block is None else output.block).values)
    return alarms, dict(zip(names, np.concatenate(passed).T, strict=True)), pipeline.monitors["sensors"]


def spoil(preset, channel, change, from_s=ONSET_S, until_s=END_S):
    channels = dict(healthy(preset))
    rate = len(channels[channel]) // 48
    channels[channel] = channels[channel].copy()
    spell = slice(from_s * rate, until_s * rate)
    channels[channel][spell] = change(channels[channel][spell])
    return channels


def spiking(size):
    return lambda x: x + size * (np.arange(len(x)) % 83 == 5)


def clipped(x):
    return np.clip(x, *np.percentile(x, [5, 95]))


FAULTS = [
    ("coach", "car_ax", lambda x: x * np.nan, "dead", ""),
    ("coach", "car_front_az", lambda x: x * 0 + x[0], "stuck", ""),
    ("coach", "bogie2_gz", lambda x: x * 0, "stuck", ""),
    ("coach", "car_rear_ay", spiking(5), "spiking", ""),
    ("coach", "ws2_left_az", spiking(1e6), "spiking", ""),
    ("coach", "ws1_left_az", lambda x: -x, "implausible", "upside down"),
    ("coach", "car_left_az", lambda x: x / 9.81, "implausible", "g taken for m/s2"),
    ("coach", "bogie1_gy", lambda x: x * 57.3, "implausible", "degrees taken for radians"),
    ("coach", "bogie1_ay", lambda x: -x, "implausible", "upside down"),
    ("coach", "bogie2_rear_right_ay", lambda x: 0.6 * x, "implausible", "at 0.6 times"),
    ("coach", "speed_m_s", lambda x: 3.6 * x, "implausible", "km/h taken for m/s"),
    ("coach", "speed_m_s", lambda x: 0 * x, "implausible", "delay between the axles"),
    ("sedan", "ay_m_s2", lambda x: -x, "implausible", "upside down"),
    ("sedan", "ay_m_s2", lambda x: x / 9.81, "implausible", "g taken for m/s2"),
    ("sedan", "ax_m_s2", lambda x: -x, "implausible", "upside down"),
    ("sedan", "yaw_rate_rad_s", lambda x: -x, "implausible", "upside down"),
    ("sedan", "yaw_rate_rad_s", lambda x: 57.3 * x, "implausible", ""),
    ("sedan", "yaw_rate_rad_s", lambda x: 0 * x + x[0], "stuck", ""),
    ("sedan", "steer_rad", lambda x: 16 * x, "implausible", ""),
    ("sedan", "speed_m_s", lambda x: 3.6 * x, "implausible", "km/h taken for m/s"),
]


@pytest.mark.parametrize(("preset", "channel", "change", "fault", "words"), FAULTS)
def test_a_fault_is_named_masked_and_cleared(preset, channel, change, fault, words):
    alarms, passed, monitor = screen(preset, spoil(preset, channel, change))
    assert [(a.subject, a.event) for a in alarms] == [(channel, "raised"), (channel, "cleared")]
    raised, cleared = alarms
    assert ONSET_S < raised.time_s < END_S < cleared.time_s
    assert raised.evidence["fault"] == fault
    assert words in raised.message
    time_s = np.arange(len(passed[channel])) / monitor.rate_hz
    back_s = END_S - 0.001 if fault == "dead" else cleared.time_s
    assert np.isnan(passed[channel][(time_s > raised.time_s) & (time_s <= back_s)]).all()
    assert not np.isnan(passed[channel][time_s > back_s]).any()
    assert not any(np.isnan(values).any() for name, values in passed.items() if name != channel)


@pytest.mark.parametrize(
    ("channel", "change", "fault"),
    [("ws3_right_az", clipped, "saturated"), ("car_front_ay", lambda x: 0 * x, "stuck")],
)
def test_a_channel_that_was_never_right(channel, change, fault):
    channels = spoil("coach", channel, change, 0, 48)
    del channels["car_ax"]
    alarms, _, monitor = screen("coach", channels)
    assert [a.subject for a in alarms] == [channel]
    assert {name: state for name, state in monitor.health().items() if state != "ok"} == {
        channel: fault,
        "car_ax": "absent",
    }


@pytest.mark.parametrize(
    ("pair", "just_as_likely"),
    [(("bogie1_ay", "bogie1_az"), ()), (("bogie1_gx", "bogie1_gy"), ("bogie1_front_right_az",))],
)
def test_swapped_channels_are_both_named(pair, just_as_likely):
    channels = healthy("coach")
    alarms, _, _ = screen("coach", channels | {pair[0]: channels[pair[1]], pair[1]: channels[pair[0]]})
    assert {a.subject for a in alarms} == {*pair, *just_as_likely}


def test_two_sensors_that_only_check_each_other_are_both_named():
    alarms, _, _ = screen("coach", spoil("coach", "ws1_left_ay", lambda x: -x, 0, 48))
    assert {a.subject for a in alarms} == {"ws1_left_ay", "ws1_right_ay"}
    assert "or in ws1_right_ay" in alarms[0].message


def test_a_spike_is_masked_at_once_and_raises_nothing():
    channels = spoil("coach", "car_front_az", lambda x: x + 8 * (np.arange(len(x)) == 0))
    alarms, passed, _ = screen("coach", channels)
    assert not alarms
    assert np.flatnonzero(np.isnan(passed["car_front_az"])).tolist() == [ONSET_S * 200]


def coarse(name, x):
    step = 0.005 if "_g" in name or "_rad" in name else 0.1
    return np.round(x / step) * step


def resampled(name, x):
    index = np.arange(len(x))
    return np.interp(index, index[::2] + 0.3, coarse(name, x)[::2])


RECORDERS = {
    "plain": lambda name, x: x,
    "coarse": coarse,
    "coarse and resampled": resampled,
    "held": lambda name, x: x[::4].repeat(4),
    "slow speed": lambda name, x: x[::100].repeat(100) if name == "speed_m_s" else x,
    "a gap that only a slow speed bridges": lambda name, x: np.where(
        (np.arange(len(x)) // (len(x) // 16) == 2) & (name != "speed_m_s"), np.nan, x
    ),
    "no gravity": lambda name, x: x - 9.81 * name.endswith("_az"),
    "a gap in everything": lambda name, x: np.where(np.arange(len(x)) // 1000 == 1, np.nan, x),
}


@pytest.mark.parametrize("recorder", RECORDERS)
@pytest.mark.parametrize("preset", ["metro", "sedan"])
def test_healthy_channels_raise_nothing(preset, recorder):
    channels = {name: RECORDERS[recorder](name, x) for name, x in healthy(preset).items()}
    alarms, passed, _ = screen(preset, channels)
    assert [a.message for a in alarms] == []
    assert {
        name: n for name, x in channels.items() if (n := np.isnan(passed[name][~np.isnan(x)]).sum())
    } == {}


def test_readings_held_at_rest_are_not_stuck():
    at_rest = np.abs(healthy("metro")["speed_m_s"]) < 0.01
    channels = {name: np.where(at_rest, x[at_rest][0], x) for name, x in healthy("metro").items()}
    assert at_rest.sum() > 1000
    assert screen("metro", channels)[0] == []


def test_the_cut_into_blocks_changes_nothing():
    channels = spoil("coach", "car_rear_ay", spiking(5), 2, 6)
    channels = {name: x[:4400] for name, x in channels.items()}
    (alarms, passed, _), (again, passed_again, _) = (screen("coach", channels, size) for size in (3, 1999))
    assert len(alarms) == 2
    assert alarms == again
    np.testing.assert_equal(passed, passed_again)
