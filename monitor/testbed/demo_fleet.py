"""A simulated fleet: the rail plant, the real monitors and outboxes, and files in place of a broker."""

import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from firmware_bridge.tally import Tally
from firmware_bridge.units import KMH_PER_M_S
from monitor.config.loading import load_config
from monitor.fleet.exports import MONTH_DAYS
from monitor.fleet.files import DAYS, read_survey, write_exports, write_report
from monitor.fleet.store import DAY_S, FleetStore
from monitor.framework.records import SPEED, AlarmEvent, Block
from monitor.outputs.console import activity, console
from monitor.outputs.disk import Disk
from monitor.outputs.store.journal import Durable, Journal
from monitor.outputs.uplink.sink import Uplink
from monitor.rig.scenario import simulate_scenario
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import drive
from monitor.telemetry.outbox import Outbox
from monitor.telemetry.parcel import read_parcel, write_parcel
from monitor.testbed.scenarios import load_scenario

LENGTH_M, DAYS_APART = 1200.0, 5.0
ROSTER = [f"car 10{digit}" for digit in "1242321242321"]
ODOMETERS = {"car 101": 1.0, "car 102": 1.005, "car 103": 0.995, "car 104": 1.003}
WORN, WORN_DAMPER, MISREADING = "car 102", "vertical_damper_front_left", "car 104"
_WEAR_A_DAY = 0.0018
_WRONG_SCALE = {"*_[ag][xyz]": {"gain_error": 0.4}, "*_az": {"offset": -0.4 * 9.81}}
"""All sensors agree with each other and with gravity, so the vehicle alone cannot tell."""
_BLOCK_SAMPLES = 2048
_ORIGIN_DEG, _DEG_A_METRE = (57.0, 15.0), (6.35e-6, 11.635e-6)


@dataclass(frozen=True)
class Flaw:
    kind: str
    at_m: float
    size_mm: float
    growth_mm_day: float
    length_m: float = 8.0


FLAWS = (Flaw("level", 380, -15, -0.15), Flaw("level", 870, -19, 0.0))


def run_fleet_demo(out: Path) -> None:
    console.print(
        f"Simulated: {len(ODOMETERS)} metro cars make {len(ROSTER)} passes over {LENGTH_M / 1000:g} km "
        f"in two months. Of two dips, one grows. A damper of {WORN} wears, "
        f"and the sensors of {MISREADING} read too high."
    )
    out.mkdir(parents=True, exist_ok=True)
    now_s = time.time()
    with TemporaryDirectory(dir=out) as scratch, activity("Simulating") as status:
        for number, name in enumerate(ROSTER):
            day = number * DAYS_APART
            status.show(f"Simulating day {day:.0f}, {name}", number / len(ROSTER))
            wear = [{"name": WORN_DAMPER, "health": 1 - _WEAR_A_DAY * day}] * (name == WORN)
            gain = _WRONG_SCALE if name == MISREADING else {}
            channels = simulate_pass(number, day, FLAWS, ODOMETERS[name], wear, gain)
            unix_s = now_s - ((len(ROSTER) - 1) * DAYS_APART - day) * DAY_S
            monitor_pass(Path(scratch, name), name, channels, unix_s)
        made = Path(scratch, "fleet.sqlite")
        import_outboxes([Path(scratch, name) for name in set(ROSTER)], made)
        store = shutil.move(made, out / "demo-fleet.sqlite")
    found = read_survey(str(store), DAYS)
    for _, defect in found.defects():
        trend = defect.trend
        console.print(
            f"  {defect.subject} at {defect.place_m:.1f} m: {trend.present.value:.1f} mm in D1, growing by "
            f"{MONTH_DAYS * trend.slope:.1f} ± {2 * MONTH_DAYS * trend.slope_sigma:.1f} mm a month, "
            f"from {len(trend.readings)} passes"
        )
    for vehicle in found.vehicles:
        for odd in vehicle.suspicions:
            console.print(
                f"  {vehicle.name} reads {odd.subject} {odd.ratio:.1f} times as rough as the others"
            )
        for damper in (damper for damper in vehicle.dampers if damper.wearing):
            console.print(f"  {vehicle.name}: {damper.name} reaches its limit in {damper.days_left:.0f} days")
    write_exports(found, out)
    write_report(found, out)


def simulate_pass(
    seed: int,
    day: float,
    flaws: Sequence[Flaw],
    odometer: float,
    damper_faults: Sequence[Mapping[str, Any]] = (),
    sensors: Mapping[str, Any] | None = None,
    length_m: float = LENGTH_M,
) -> dict[str, Any]:
    """What a metro car's sensors read. Each seed has its own speed, load and springs, on the one track."""
    random = np.random.default_rng(seed)
    speed_kmh = random.uniform(60, 78)
    defects = [
        {"kind": f.kind, "at_m": f.at_m, "size_mm": f.size_mm + f.growth_mm_day * day, "length_m": f.length_m}
        for f in flaws
    ]
    rail = {
        "speed_kmh": speed_kmh,
        "load_factor": random.uniform(1, 1.2),
        "spring_scatter": 0.02,
        "track": {"seed": 1, "defects": defects},
        "damper_faults": damper_faults,
    }
    sensors = {**(sensors or {}), SPEED: {"gain_error": odometer - 1}}
    seconds = KMH_PER_M_S * length_m / speed_kmh
    scenario, config = load_scenario(
        None, config="metro", seconds=seconds, seed=seed, rail=rail, sensors=sensors
    )
    run = simulate_scenario(scenario, config.vehicle, config.rate_hz)
    latitude, longitude = np.array(_ORIGIN_DEG)[:, None] + np.outer(
        _DEG_A_METRE, run.time_s * speed_kmh / KMH_PER_M_S
    )
    return {"time_s": run.time_s, **run.channels, "latitude_deg": latitude, "longitude_deg": longitude}


def monitor_pass(
    folder: Path, name: str, channels: Mapping[str, Any], unix_s: float, only: Sequence[str] = ()
) -> None:
    """As `ridewatch run` would on that day, with an `[uplink]` that has no broker."""
    config = load_config("metro", {"name": name, "uplink": {"line": "Demo"}})
    pipeline, tally = Pipeline(config, only), Tally(name)
    present = tuple(channel for channel in pipeline.wanted if channel in channels)
    pipeline.start(present, name)
    folder.mkdir(exist_ok=True)

    def clock() -> float:
        return unix_s

    with closing(Journal(Disk(folder, config.daemon), tally, clock)) as journal:
        whole = Block(present, channels["time_s"], np.column_stack([channels[name] for name in present]))
        sink = Durable(journal, pipeline, [Uplink(journal.disk, pipeline, tally, clock)])
        drive(pipeline, _Simulated(whole), [sink], name)


def import_outboxes(folders: Sequence[Path], store: Path) -> None:
    with closing(FleetStore(str(store), create=True)) as office:
        for folder in folders:
            with closing(Outbox(folder)) as outbox:
                write_parcel(outbox, folder / "parcel")
            office.take(list(read_parcel(folder / "parcel")))


class _Simulated:
    """A feed of samples that are in memory."""

    def __init__(self, whole: Block) -> None:
        self._whole, self.channels = whole, whole.channels

    def blocks(self) -> Iterator[Block]:
        return (self._whole.cut(at, at + _BLOCK_SAMPLES) for at in range(0, len(self._whole), _BLOCK_SAMPLES))

    def events(self) -> Sequence[AlarmEvent]:
        return ()

    def progress(self) -> None:
        return None

    def counters(self) -> Mapping[str, int]:
        return {}

    def close(self) -> None:
        pass
