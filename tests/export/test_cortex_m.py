"""The bare-metal node in deploy/cortex-m, under QEMU."""

import ctypes
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from firmware_bridge.serial.protocols import FrameParser
from firmware_bridge.tally import Tally
from monitor.export.firmware import measure
from tests.support.driving import bend_with_ice
from tests.support.exported import METRO, ROOT, WARNINGS, Exported, assert_same, decided_s, run
from tests.support.running import ridewatch, run_monitor

NODE = ROOT / "deploy" / "cortex-m"
needs_arm = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm",
)
# Of each output's largest size: the node in float32 against this computer in float64.
TOLERANCE = 2e-3
# Samples by which a gap may begin or end apart: rounding may put a value on either side of a limit.
SLACK = 1


def parsed(data):
    tally = Tally("node")
    readings = FrameParser(tally).feed(data, last=True)
    assert tally.counters() == {}
    return np.array([time_s for time_s, _ in readings]), np.array([values for _, values in readings])


def make_and_run(folder, node, channels, *more):
    node.samples(channels).tofile(folder / "samples.bin")
    settings = (
        f"MONITOR={node.unit.name}",
        f"EXPORT={node.folder}",
        f"BUILD={folder}",
        f"PYTHON={sys.executable}",
    )
    return run("make", "-C", NODE, *settings, *more, "run", merged=True).decode()


def run_node(folder, config, name, channels):
    node = Exported(folder / "node", config, name, float32=True)
    samples, printed = node.samples(channels), make_and_run(folder, node, channels)

    used, bound = (int(re.search(rf"stack {word}: +(\d+)", printed)[1]) for word in ("used", "bound"))
    assert bound / 2 < used <= bound
    symbols = run("arm-none-eabi-nm", folder / f"{name}.elf").decode()
    assert f"{name}_step" in symbols
    assert not re.findall(r"\w*(?:alloc|sbrk)\w*|\b_?free(?:_r)?\b", symbols)

    time_s, values = parsed((folder / "frames.bin").read_bytes())
    np.testing.assert_allclose(time_s, np.arange(len(samples)) / node.unit.rate_hz, atol=1e-6)
    np.testing.assert_array_equal(values[:, : samples.shape[1]], samples)
    outputs = node.named(values[:, samples.shape[1] :])
    assert_same(
        outputs, Exported(folder / "host", config, name, float32=False).run(channels), TOLERANCE, SLACK
    )
    return node, outputs


@needs_arm
def test_track_uio_vertical_on_the_node_agrees_with_the_host(tmp_path, metro_run):
    channels = {name: values[:6400] for name, values in metro_run.channels.items()}
    _, outputs = run_node(tmp_path, METRO, "track_uio_vertical", channels)
    assert np.isfinite(outputs["level_mm"][-1400:]).all()


@needs_arm
def test_sideslip_on_the_node_agrees_with_the_host_and_with_a_replay_of_its_frames(tmp_path, slalom_channels):
    node, outputs = run_node(tmp_path, "sedan", "sideslip", slalom_channels)
    manual = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    (tmp_path / "car.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    done = ridewatch("replay", "frames.bin", "--config", "car.toml", "--out", "result", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    replay = np.genfromtxt(tmp_path / "result" / "sideslip.csv", delimiter=",", names=True)
    assert_same(outputs, replay, TOLERANCE, SLACK)

    # What `export c` states is what the node takes, but for its own code, buffers and stack.
    flash, data, zeroed = map(int, run("arm-none-eabi-size", tmp_path / "sideslip.elf").split()[6:9])
    stated = measure(node.unit, node.sources)
    assert 0 < flash + data - stated.flash_bytes < 4000
    assert 6144 < data + zeroed - stated.ram_bytes < 6144 + 500


@needs_arm
def test_the_node_tells_its_board_and_its_frames_of_the_replay_s_alarm(tmp_path):
    channels = bend_with_ice().channels
    times_s = [decided_s(event) for event in run_monitor("sedan", "sideslip", channels).alarms]
    node = Exported(tmp_path, "sedan", "sideslip", float32=True)
    printed = make_and_run(tmp_path, node, channels, "ALARMS_IN_FRAMES=1")
    assert re.findall(r"alarm 0 (\w+)", printed) == ["raised", "cleared"]
    time_s, values = parsed((tmp_path / "frames.bin").read_bytes())
    active, count, severity, friction, _ = values[:, len(node.unit.inputs) + len(node.unit.core.outputs) :].T
    assert time_s[np.diff(active, prepend=0) != 0] == pytest.approx(times_s, abs=0.011)
    assert (count[-1], severity[-1]) == (1, 1)
    assert friction[active > 0] == pytest.approx(0.45, abs=0.1)


@needs_arm
@pytest.mark.parametrize(
    ("body", "verdict"),
    [
        ("return 0;", "stack bound: 4"),
        ("volatile char room[5000]; room[n] = 1; return room[2];", "may overflow"),
        ("volatile char room[n]; room[0] = 1; return room[2];", "variable size"),
        ("return n ? work(n - 1) * work(n - 2) : n;", "recursive"),
        ("return pointer(n) + 1;", "> work > deep"),
    ],
)
def test_the_stack_bound_sees_what_it_must(tmp_path, body, verdict):
    (tmp_path / "a.c").write_text(
        "int deep(int n) { volatile char room[900]; room[n] = 1; return room[2]; }\n"
        "int (*volatile pointer)(int) = deep;\n"
        f"__attribute__((noipa)) int work(int n) {{ {body} }}\n"
        "int reset(int n) { volatile char room[400]; room[n] = 1; return work(room[2]) + 1; }\n"
    )
    run("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-O2", "-nostdlib", "-ereset", "a.c", cwd=tmp_path)
    command = [sys.executable, NODE / "stack_bound.py", "arm-none-eabi-objdump", tmp_path / "a.out", "4096"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert verdict in done.stdout + done.stderr
    assert (done.returncode == 0) == (verdict.startswith(("stack", ">")))


def test_the_daemon_reads_frames_of_every_size_that_the_encoder_allows(tmp_path):
    run("cc", "-std=c11", *WARNINGS, "-shared", "-fPIC", NODE / "frame.c", "-o", tmp_path / "frame.so")
    encode = ctypes.CDLL(tmp_path / "frame.so").frame_encode
    size, pointer = ctypes.c_size_t, ctypes.c_void_p
    encode.argtypes, encode.restype = [pointer, size, ctypes.c_uint16, ctypes.c_uint64, pointer, size], size
    values = np.resize(np.float32([1.5, np.nan, -3e38, np.inf, 1e-40]), 407)
    frame = ctypes.create_string_buffer(4096)
    for count in (0, 1, 48, 406):
        length = encode(frame, len(frame), 65535, 2**40, values.ctypes.data, count)
        time_s, read = parsed(frame.raw[:length])
        assert time_s.tolist() == [2**40 / 1e6]
        np.testing.assert_array_equal(read[0], values[:count])
        assert encode(frame, length - 1, 0, 0, values.ctypes.data, count) == 0
    assert encode(frame, len(frame), 0, 0, values.ctypes.data, 407) == 0
