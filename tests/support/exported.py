"""Exported monitors, compiled for this computer and stepped sample by sample."""

import subprocess
from itertools import product
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import fmpy
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.config.loading import Config, load_config
from monitor.export.firmware import export_c
from monitor.export.units import unit_of
from monitor.framework.records import SEVERITIES
from monitor.framework.streams.distance import AxleJoiner

ROOT = Path(__file__).parents[2]
METRO = load_config("metro", {"monitors": {"track_uio_vertical": {"top_speed_kmh": 80}}})
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wvla", "-Werror"]
PROGRAM = """
#include <stdio.h>
#include "{name}_monitor.h"

int main(void) {{
    static {name}_monitor monitor;
    rw_real inputs[{NAME}_INPUTS], outputs[{NAME}_OUTPUTS];
    if ({name}_init(&monitor) != RW_OK) return 1;
    for (long sample = 0; fread(inputs, sizeof inputs, 1, stdin); sample++) {{
        if ({name}_step(&monitor, inputs, outputs) < 0) return 2;
        fwrite(outputs, sizeof outputs, 1, stdout);
        for (int i = 0; i < {NAME}_ALARMS; i++) {{
            const rw_alarm *a = {name}_alarms(&monitor) + i;
            if (a->event == RW_ALARM_UNCHANGED) continue;
            fprintf(stderr, "%ld %d %d %d %.17g %.17g %.17g %.17g\\n", sample, i, a->event == RW_ALARM_RAISED,
                    (int)a->severity, (double)a->value, (double)a->sigma, (double)a->limit, a->distance_m);
        }}
    }}
    return 0;
}}
"""
_objects = {}


class ExportedAlarm(NamedTuple):
    time_s: float
    subject: str
    event: str
    severity: str
    value: float
    sigma: float
    limit: float
    distance_m: float


def run(*command, merged=False, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=240, **options)
    assert done.returncode == 0, (done.stdout[-2000:] + done.stderr).decode(errors="replace")
    return done.stdout + done.stderr if merged else done.stdout


def largest_difference(outputs, reference, slack=0):
    """As a share of each output's largest size. Infinite unless their gaps agree within `slack` samples."""
    shares = []
    for name, ours in outputs.items():
        empty = np.isnan(reference[name])
        nearby = sliding_window_view(np.pad(empty, slack, mode="edge"), 2 * slack + 1)
        if not (nearby == np.isnan(ours)[:, None]).any(axis=1).all():
            return np.inf
        shares.append(np.nanmax(np.abs(ours - reference[name])) / (np.nanmax(np.abs(ours)) or 1))
    return np.max(shares)


def assert_same(outputs, reference, tolerance, slack=0):
    for name, values in outputs.items():
        assert largest_difference({name: values}, reference, slack) <= tolerance, name


def simulate_fmu(path, channels, steps_a_sample=1, alarms=False):
    """Each estimate, or alarm, at the end of each sample's period. Inputs not given are left open."""
    description = fmpy.read_model_description(path)
    period_s = float(description.defaultExperiment.stepSize)
    names = [v.name for v in description.modelVariables if v.causality == "input" and v.name[3:] in channels]
    columns = [channels[name[3:]] for name in names]
    samples = len(columns[0])
    table = np.rec.fromarrays([np.arange(samples) * period_s, *columns], names=["time", *names])
    result = fmpy.simulate_fmu(
        path, stop_time=samples * period_s, output_interval=period_s / steps_a_sample, input=table
    )
    wanted = [name for name in result.dtype.names[1:] if name.startswith("alarm_") == alarms]
    return {name: result[name][steps_a_sample::steps_a_sample] for name in wanted}


class Exported:
    def __init__(self, folder, config, name, float32, chosen=(), optimised=False):
        config = config if isinstance(config, Config) else load_config(config)
        self.unit, self.folder = unit_of(config, name, chosen), folder / "export"
        self.real, self._program = np.float32 if float32 else np.float64, folder / "program"
        self._flags = ["-std=c11", *WARNINGS, "-O2" if optimised else "-O0", "-I.", "-Icore"]
        self.sources, _ = export_c(self.unit, self.folder, float32)

    def samples(self, channels):
        return np.column_stack([channels[channel.name] for channel in self.unit.inputs]).astype(self.real)

    def named(self, rows):
        return {column.name: rows[:, i].astype(float) for i, column in enumerate(self.unit.core.outputs)}

    def run(self, channels):
        rows = np.frombuffer(self._stepped(channels).stdout, self.real)
        return self.named(rows.reshape(-1, len(self.unit.core.outputs)))

    def alarms(self, channels):
        found = []
        for line in self._stepped(channels).stderr.splitlines():
            sample, index, raised, severity, *figures = map(float, line.split())
            subject, event = self.unit.core.judge.subjects[int(index)].name, "raised" if raised else "cleared"
            time_s = sample / self.unit.rate_hz
            found.append(ExportedAlarm(time_s, subject, event, SEVERITIES[int(severity) - 1], *figures))
        return found

    def _stepped(self, channels):
        if not self._program.exists():
            self._build()
        samples = self.samples(channels).tobytes()
        return subprocess.run(self._program, input=samples, capture_output=True, timeout=240, check=True)

    def _build(self):
        main, name = self._program.with_suffix(".c"), self.unit.name
        main.write_text(PROGRAM.format(name=name, NAME=name.upper()))
        objects = [self._compile(source) for source in (main, *self.folder.rglob("*.c"))]
        run("cc", *objects, "-lm", "-o", self._program)

    def _compile(self, source):
        """Exports share most of the core, so each distinct file is compiled once."""
        key = (*self._flags, run("cc", *self._flags, "-E", "-P", source, cwd=self.folder))
        if not (key in _objects and _objects[key].exists()):
            _objects[key] = self._program.with_name(f"{uuid4()}.o")
            run("cc", *self._flags, "-c", source, "-o", _objects[key], cwd=self.folder)
        return _objects[key]


def decided_s(event):
    """A replay holds a car's alarms back until its channels have agreed, and an export does not."""
    return event.evidence.get("happened_s", event.time_s)


def level_as_replayed(outputs):
    """An exported level, resampled to the cells as the replay does it."""
    onward = np.diff(outputs["distance_m"], prepend=np.nan) > 0
    cells = AxleJoiner(axles=1, extras=0)
    cells.add(0, outputs["distance_m"][onward], np.ones(onward.sum()), outputs["level_mm"][onward])
    return cells.take(outputs["distance_m"][-1])[:, 1]


def track_alarm_differences(exported, replayed, up_to_m):
    """Those that only one of them raised, and the largest difference of each figure between the others."""
    ours, theirs = (
        sorted((a for a in alarms if a.distance_m < up_to_m), key=lambda a: (a.subject, a.distance_m))
        for alarms in (exported, replayed)
    )
    differences, paired = {"distance_m": 0.0, "size_mm": 0.0, "sigma_mm": 0.0}, 0
    for own, other in product(ours, theirs):
        alike = (own.subject, own.severity) == (other.subject, other.severity)
        alike &= bool(np.isclose(own.limit, other.evidence["limit_mm"]))
        if alike and abs(own.distance_m - other.distance_m) < 5:
            paired += 1
            size_mm, sigma_mm = other.evidence["size_mm"], other.evidence["sigma_mm"]
            apart = own.distance_m - other.distance_m, own.value - size_mm, own.sigma - sigma_mm
            differences = {
                name: max(most, abs(new))
                for (name, most), new in zip(differences.items(), apart, strict=True)
            }
    return {"alarms": len(theirs), "unmatched": len(ours) + len(theirs) - 2 * paired, **differences}


def on_cells(outputs):
    """An exported level at the replay's cells."""
    place_m = outputs["distance_m"]
    onward = np.diff(place_m, prepend=np.nan) > 0
    cells_m = np.arange(0, place_m[-1], 0.25)
    return {name: np.interp(cells_m, place_m[onward], values[onward]) for name, values in outputs.items()}
