"""What the rig sends, read back by cantools and by the monitor's own decoders."""

import cantools
import numpy as np
import pytest

from firmware_bridge.can.dbc import Dbc
from firmware_bridge.can.decoder import CanDecoder
from firmware_bridge.serial.protocols import FrameParser
from firmware_bridge.tally import Tally
from monitor.config.loading import load_config
from monitor.rig.player import Playback
from monitor.rig.scenario import LinkFault
from monitor.rig.sensors import sensors_of
from monitor.rig.wiring import Encoder, Tick, Wiring
from tests.support.simulating import simulate

RATE_HZ = 200


@pytest.fixture(scope="module")
def wiring():
    return Wiring(sensors_of(load_config("coach").vehicle), ["car_ax"], RATE_HZ, range(0x102, 0x142))


def send(wiring, seconds, *faults):
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    encoder = Encoder(wiring, [LinkFault(**fault) for fault in faults], seed=1)
    return list(encoder.ticks(time_s, np.zeros((len(time_s), len(wiring.channels)))))


def test_the_bus_costs_a_sensor_s_readings_nothing(wiring):
    run = simulate(config="coach", seconds=0.2)
    values = np.column_stack([run.channels[channel] for channel in wiring.channels])
    database = cantools.database.load_string(wiring.dbc())
    for tick, row in zip(Encoder(wiring, (), 0).ticks(run.time_s + 400, values), values, strict=True):
        read = {k: v for frame in tick.can_frames for k, v in database.decode_message(*frame).items()}
        assert read.pop("stamp_s") == pytest.approx(tick.time_s % wiring.stamp_wrap_s)
        ((stamp_s, (read["car_ax"],)),) = FrameParser(Tally("line")).feed(tick.serial_bytes)
        assert stamp_s == pytest.approx(tick.time_s)
        assert read == pytest.approx(dict(zip(wiring.channels, row, strict=True)), rel=1e-7)


def test_sensor_frames_keep_clear_of_the_monitor_s_identifiers(wiring):
    assert list(wiring.messages)[:3] == [0x100, 0x101, 0x142]


def test_a_dead_sensor_arrives_as_missing_and_a_wild_one_clipped(wiring, tmp_path):
    (tmp_path / "rig.dbc").write_text(wiring.dbc())
    dbc, encoder = Dbc(tmp_path / "rig.dbc", "bus"), Encoder(wiring, (), 0)
    values = np.ones((1, len(wiring.channels)))
    values[0, :2] = np.nan, -1e9
    (tick,) = encoder.ticks(np.zeros(1), values)
    by_name = {signal.name: signal for signal in dbc.signals}
    signals = [by_name[name] for name in wiring.channels[:3]]
    samples = CanDecoder(dbc, signals, Tally("bus")).decode([(0, *frame) for frame in tick.can_frames])
    np.testing.assert_allclose(samples.values[0], [np.nan, -wiring.sensors[wiring.channels[1]].range, 1])
    assert encoder.clipped_readings == 1


@pytest.mark.parametrize("kind", ["lost", "corrupt"])
def test_faults_strike_their_share_of_frames_in_their_spell(wiring, kind):
    fault = {"kind": kind, "share": 0.25, "from_s": 1, "until_s": 5}
    ticks = send(wiring, 6, fault | {"link": "can"}, fault | {"link": "serial"})
    whole = np.array([sum(len(data) == 8 for _, data in tick.can_frames) for tick in ticks])
    assert set(whole[:200]) == set(whole[1000:]) == {len(wiring.messages)}
    assert whole[200:1000].mean() / len(wiring.messages) == pytest.approx(0.75, abs=0.02)
    tally = Tally("line")
    readings = FrameParser(tally).feed(b"".join(tick.serial_bytes for tick in ticks))
    assert tally.counters()["line.lost_frames"] == 1200 - len(readings) == pytest.approx(200, abs=40)
    assert ("line.corrupt_frames" in tally.counters()) == (kind == "corrupt")


def test_a_drifting_clock_keeps_what_it_gained(wiring):
    fault = {"link": "serial", "kind": "clock_drift", "ppm": 500, "from_s": 1, "until_s": 3}
    last = send(wiring, 4, fault)[-1]
    assert FrameParser(Tally("line")).feed(last.serial_bytes)[0][0] - last.time_s == pytest.approx(1e-3)


def test_jitter_quantiles_are_within_five_percent():
    playback = Playback()
    for late_ms in range(1, 1001):
        playback.count(Tick(0, [], b""), late_ms / 1e3)
    for quantile in (0.5, 0.99, 1):
        assert 1 <= playback.jitter_ms(quantile) / (1000 * quantile) < 1.05
