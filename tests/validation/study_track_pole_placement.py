"""Both unknown input observers with Arici's pole placement, on the runs of their own studies.

Alpha and beta are taken at 3 to 70 m for both bogies joined, with sensors that have noise, offsets and gain
errors. The thesis placed the poles for table 3.8, and had turned to Riccati gains for table 4.11.
"""

from monitor.config.loading import load_config
from tests.support.running import run_monitor
from tests.support.track_runs import TrackScore, track_run
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.row import Row
from tests.validation.study_track_uio_lateral import OFF_SHEET, false_alarms
from tests.validation.study_track_uio_vertical import STOPPING, TIGHT_CURVE

VERTICAL, LATERAL = "track_uio_vertical", "track_uio_lateral"


def placed(preset, name, run, pade_order=2):
    config = load_config(preset, {"monitors": {name: {"gains": "pole_placement", "pade_order": pade_order}}})
    return run_monitor(config, name, run.channels)


def index_rows(case, score, paper=(None, None), source=""):
    for index, ours, theirs in zip(("alpha", "beta"), score.arici_indices(), paper, strict=True):
        yield Row(case, f"{score.quantity}, {index}", ours, theirs, source if theirs else "")
    yield Row(case, f"{score.quantity}, D1 within the 95 % bounds", score.within_bounds("d1"), 0.95, "stated")


def rows():
    return with_measured_bounds("track_pole_placement", measured_rows())


def measured_rows():
    straight = track_run("metro", 90, speed_kmh=[[0, 50], [40, 70], [90, 50]])
    tight = track_run("metro", 80, speed_kmh=[[0, 40], [40, 30], [80, 40]], track={"curves": [TIGHT_CURVE]})
    stop = track_run("metro", 130, seed=3, speed_kmh=STOPPING, load_factor=1.15)
    coach = track_run("coach", 60, seed=3, speed_kmh=160, load_factor=1.2)
    for case, preset, run, paper in (
        ("vertical, straight, 50 to 70 km/h", "metro", straight, (0.043, 4.9e-4)),
        ("vertical, 135 m curve, 30 to 40 km/h", "metro", tight, (0.106, 9.6e-3)),
        ("vertical, 25 s stop", "metro", stop, (None, None)),
        ("vertical, coach, 160 km/h", "coach", coach, (None, None)),
    ):
        result = placed(preset, VERTICAL, run)
        yield from index_rows(case, TrackScore(result, run), paper, "Arici, table 3.8")
        yield Row(case, "false alarms", len(result.raised("level")), at_most=0)

    for speed_kmh, seconds, paper in (
        (70, 90, {"alignment": (0.726, 0.562), "cross_level": (0.012, 3.3e-3)}),
        (40, 130, {"alignment": (0.827, 0.631), "cross_level": (0.028, 9.1e-3)}),
    ):
        run = track_run("metro", seconds, seed=4, speed_kmh=speed_kmh, **OFF_SHEET)
        for order in (2, 3):
            case, result = (
                f"lateral, {speed_kmh} km/h, Pade order {order}",
                placed("metro", LATERAL, run, order),
            )
            for quantity, theirs in paper.items():
                yield from index_rows(case, TrackScore(result, run, quantity), theirs, "Arici, table 4.11")
            yield Row(case, "false alarms", false_alarms(result, run), at_most=0)
