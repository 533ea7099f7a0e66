import pytest

from monitor.outputs.wording import describe_counters, describe_estimate


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (1216.56, 205.0, "1217 ± 410"),
        (-0.0297562, 0.017, "-0.030 ± 0.034"),
        (3.0, None, "3"),
        (0.5, 0.0, "0.5"),
    ],
)
def test_an_estimate_is_rounded_to_its_bound(value, sigma, text):
    assert describe_estimate(value, sigma) == text


def test_counters_are_grouped_by_source_and_zeros_left_out():
    counters = {"rig_bus.frames": 3000, "imu.frames": 600, "rig_bus.unsent_frames": 2, "gnss.frames": 0}
    assert describe_counters(counters) == "rig_bus (3,000 frames, 2 unsent frames), imu (600 frames)"
